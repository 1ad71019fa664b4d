"""The machine's own clocks."""

import time
from pathlib import Path


class MachineClock:
    def wall(self) -> float:
        return time.time()

    def ticks(self) -> float:
        return time.monotonic()

    def boot(self) -> str:
        try:
            return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        except OSError:
            return ""

    def synchronised(self) -> bool:
        return Path("/run/systemd/timesync/synchronized").exists()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)
