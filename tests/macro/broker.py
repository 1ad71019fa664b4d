"""A real Mosquitto on a free loopback port, and a client for it that is not the product's."""

import getpass
import json
import socket
import subprocess
import time

from paho.mqtt import client as mqtt
from paho.mqtt import publish

from hubctl.clock import iso
from tests.sites import at


class Mosquitto:
    """It keeps nothing over a restart."""

    def __init__(self, program, folder):
        self.program, self.folder, self.process = program, folder, None
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def start(self, *lines):
        own = (f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1", "set_tcp_nodelay true")
        (self.folder / "conf").write_text("\n".join((*own, *(lines or ["allow_anonymous true"]), "")))
        self.process = subprocess.Popen([self.program, "-c", self.folder / "conf"], stderr=subprocess.DEVNULL)
        while True:
            assert self.process.poll() is None, "mosquitto did not start"
            try:
                socket.create_connection(("127.0.0.1", self.port)).close()
                return self
            except ConnectionRefusedError:
                time.sleep(0.02)

    def stop(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def put(self, payloads):
        messages = [
            (topic, each if isinstance(each, bytes) else json.dumps(each), 1, True) for topic, each in payloads.items()
        ]
        publish.multiple(messages, "127.0.0.1", self.port)

    def retained(self, pattern="#"):
        """Topic -> JSON. Mosquitto sends all that it holds before it answers the next request."""
        found, client = {}, mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe(pattern)
        client.on_subscribe = lambda *_: client.unsubscribe(pattern)
        client.on_unsubscribe = lambda *_: client.disconnect()
        client.on_message = lambda _c, _u, message: found.update({message.topic: message.payload})
        client.connect("127.0.0.1", self.port)
        client.loop_forever()
        return {topic: json.loads(payload) for topic, payload in found.items() if not topic.endswith("/signal")}

    def table(self, **keys):
        """An [mqtt] table."""
        return {"broker": self.url, "timeout": "15s", "offer_for": "0s", "discovery": False} | keys


def signal(start="00:00", issued="00:00", expires="23:00", **values):
    """Hourly values from `start` on."""
    hours = len(next(iter(values.values())))
    edges = [iso(at(start) + 3600 * hour) for hour in range(hours + 1)]
    return {
        "issued": iso(at(issued)),
        "expires": iso(at(expires)),
        "times": edges[:-1],
        "end": edges[-1],
    } | values
