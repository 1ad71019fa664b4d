"""CPU time of a cold `hubctl run` on the emulated fern farm, with and without a broker. Needs mosquitto."""

import resource
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from statistics import median

from hubctl.clock import from_iso, iso
from hubctl.control.timing import TrialClock
from hubctl.simulation.emulation import EmulatedSite
from hubctl.site.profile import load_site

START = from_iso("2026-06-21T04:00:00Z")
REPEATS = 5


def cpu_s(command: list[str]) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def two_cycles(changes: list[str]) -> list[float]:
    """One that plans, and one that follows that plan."""
    clock, seconds = TrialClock(START), []
    emulated = EmulatedSite(load_site("fern-farm"), clock.wall)
    with emulated.serving() as links, tempfile.TemporaryDirectory() as folder:
        options = [f"--set={change}" for change in (*links, *changes)]
        for clock.now in (START, START + 300):
            run = ["run", "fern-farm", "--db", f"{folder}/log.db", "--now", iso(clock.now), *options]
            seconds.append(cpu_s([sys.executable, "-m", "hubctl", *run]))
    return seconds


def main() -> None:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    program = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
    table = [f"mqtt.broker=mqtt://127.0.0.1:{port}", "mqtt.accept=import_cap_kw", "mqtt.lowest_cap_kw=40"]
    with subprocess.Popen([program, "-p", str(port)], stderr=subprocess.DEVNULL) as broker:
        try:
            time.sleep(1)
            for name, changes in (("without [mqtt]", []), ("with [mqtt]", table)):
                planning, following = map(median, zip(*(two_cycles(changes) for _ in range(REPEATS)), strict=True))
                print(f"{name}: {planning:.2f} s with a new plan, {following:.2f} s without")
        finally:
            broker.terminate()


if __name__ == "__main__":
    main()
