"""Headless Chromium, driven over its debugging pipe."""

import fcntl
import json
import os
import select
import subprocess

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --hide-scrollbars --remote-debugging-pipe"
)
PATIENCE_S = 120


class Browser:
    def __init__(self, program, folder):
        (its_input, self.sending), (self.receiving, its_output) = os.pipe(), os.pipe()

        def give_pipes():
            spares = [fcntl.fcntl(end, fcntl.F_DUPFD, 10) for end in (its_input, its_output)]
            for place, spare in zip((3, 4), spares, strict=True):
                os.dup2(spare, place)

        flags = [*FLAGS.split(), f"--user-data-dir={folder}", *["--no-sandbox"] * (os.geteuid() == 0)]
        quiet = subprocess.DEVNULL
        self.process = subprocess.Popen(
            [program, *flags], preexec_fn=give_pipes, close_fds=False, stdout=quiet, stderr=quiet
        )
        os.close(its_input)
        os.close(its_output)
        self.unread, self.events, self.calls, self.session = b"", [], 0, {}
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Network", "Log", "Runtime"):
            self.call(f"{domain}.enable")

    def close(self):
        os.close(self.sending)  # it quits when its pipe ends
        try:
            self.process.wait(20)
        finally:
            self.process.kill()
            os.close(self.receiving)

    def _next(self):
        while b"\0" not in self.unread:
            assert select.select([self.receiving], [], [], PATIENCE_S)[0], "Chromium does not answer"
            more = os.read(self.receiving, 1 << 20)
            assert more, "Chromium quit"
            self.unread += more
        message, _, self.unread = self.unread.partition(b"\0")
        self.events.append(json.loads(message))
        return self.events[-1]

    def call(self, method, **params):
        self.calls += 1
        message = {"id": self.calls, "method": method, "params": params, **self.session}
        os.write(self.sending, json.dumps(message).encode() + b"\0")
        while (reply := self._next()).get("id") != self.calls:
            pass
        assert "error" not in reply, reply
        return reply["result"]

    def open(self, path, width=1200, height=900, dark=False, media=""):
        self.call(
            "Emulation.setDeviceMetricsOverride",
            width=width,
            height=height,
            deviceScaleFactor=1,
            mobile=False,
        )
        scheme = {"name": "prefers-color-scheme", "value": "dark" if dark else "light"}
        self.call("Emulation.setEmulatedMedia", media=media, features=[scheme])
        self.events = []
        self.call("Page.navigate", url=path.as_uri())
        while not self._of("Page.loadEventFired"):
            self._next()

    def value(self, expression):
        return self.call("Runtime.evaluate", expression=expression, returnByValue=True)["result"].get("value")

    def hover(self, selector, across=0.5):
        """What the tip says with the pointer on an element."""
        element = f"document.querySelector({json.dumps(selector)})"
        self.value(f"{element}.scrollIntoView({{block: 'center'}})")
        frames = "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"
        self.call("Runtime.evaluate", expression=frames, awaitPromise=True)
        box = self.value(f"{element}.getBoundingClientRect().toJSON()")
        x, y = box["x"] + across * box["width"], box["y"] + box["height"] / 2
        self.call("Input.dispatchMouseEvent", type="mouseMoved", x=x, y=y)
        return self.value("document.getElementById('tip').innerText")

    def _of(self, *methods):
        return [event["params"] for event in self.events if event.get("method") in methods]

    @property
    def requests(self):
        urls = (event["request"]["url"] for event in self._of("Network.requestWillBeSent"))
        return [url for url in urls if not url.startswith("data:")]

    @property
    def complaints(self):
        return self._of("Log.entryAdded", "Runtime.exceptionThrown", "Runtime.consoleAPICalled")
