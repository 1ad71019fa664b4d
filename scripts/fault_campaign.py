"""Run control cycles under seeded faults, and judge them from outside: at the emulated hardware and the log.

python scripts/fault_campaign.py --cycles 1000 --seed 1
"""

import argparse
import contextlib
import importlib
import json
import mmap
import os
import random
import resource
import signal
import sqlite3
import struct
import sys
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from hubctl.control.timing import TrialClock
from hubctl.live.cycle import run_cycle
from hubctl.milp import glpk
from hubctl.simulation.emulation import EmulatedSite
from hubctl.site.profile import load_site

PROFILE = Path(__file__).with_suffix(".toml")
START, CYCLE_S = 1_782_000_000, 300
# What the profile promises, restated so that the judge does not rely on the code under test.
MINIMUM_S = {"a.relay1": (3600, 1800), "a.relay2": (1200, 900), "b.relay1": (600, 600), "b.relay2": (0, 600)}
RIVALS, DEPENDANT, PARTNER = ("a.relay2", "b.relay1"), "b.relay2", "a.relay3"
SET_POINT, LIMITS = "inverter.setpoint", (-4, 3)
LIES = ["ignores_writes", "short_reply", "wrong_function", "wrong_echo", "exception"]
FAULTS = ["kill"] * 4 + [
    "silent",
    "lie",
    "lie",
    "board reboot",
    "abort",
    "full disk",
    "corrupt log",
    "clock",
    "clock",
]
TABLES = ("runs", "commands", "events", "readings")


class SharedClock(TrialClock):
    """The true time is in shared memory, so that the emulator sees a child's sleeps."""

    def __init__(self) -> None:
        self._cell = mmap.mmap(-1, 8)
        self.now, self.error, self.booted = START, 0, 0.0

    @property
    def now(self) -> float:
        return struct.unpack_from("d", self._cell)[0]

    @now.setter
    def now(self, value: float) -> None:
        struct.pack_into("d", self._cell, 0, value)

    def wall(self) -> float:
        return self.now + self.error

    def ticks(self) -> float:
        return self.now - self.booted

    def boot(self) -> str:
        return f"boot at {self.booted}"


class Campaign:
    def __init__(self, seed: int, folder: Path) -> None:
        self.random, self.db, self.clock = random.Random(seed), folder / "log.db", SharedClock()
        self.emulated = EmulatedSite(load_site(PROFILE), lambda: self.clock.now)
        self.active: dict[str, int] = {}  # fault -> cycles left
        self.counts: Counter[str] = Counter()
        self.breaches: list[str] = []
        self.committed: dict[str, tuple[int, object]] = {}
        self.seen = dict.fromkeys(self.emulated.units, 0)
        self.values: dict[str, tuple[float, float]] = {}  # point -> value, since
        self.calls = 0  # function calls in a whole cycle, any of which a kill may fall on
        self.was_faulty = False

    def run(self, cycles: int) -> None:
        with self.emulated.serving() as self.changes:
            for number in range(cycles):
                self.clock.now = began = START + number * CYCLE_S
                self.begin_faults(number)
                self.emulated.catch_up()
                self.judge_switching(ours_from=float("inf"))
                damaged = self.corrupt() if "corrupt log" in self.active else None
                result = self.cycle()
                self.judge_switching(ours_from=began)
                self.judge_log(damaged)
                if not self.active:
                    self.judge_health(result)
                self.was_faulty = bool(self.active)
                self.end_faults()

    def begin_faults(self, number: int) -> None:
        while number > 2 and self.random.random() < 0.25:
            fault = self.random.choice(FAULTS)
            if fault in self.active or {fault, *self.active} >= {"corrupt log", "kill"}:
                continue  # a cycle that dies early has not yet met the damage that the judge expects gone
            self.active[fault] = 1 if fault in ("corrupt log", "board reboot") else self.random.randint(1, 5)
            self.counts[f"fault: {fault}"] += 1
            unit = self.emulated.units[self.random.choice(["a", "a", "b", "b", "inverter", "meter"])]
            if fault in ("silent", "lie"):
                unit.fault = "silent" if fault == "silent" else self.random.choice(LIES)
            elif fault == "board reboot":
                self.emulated.units[self.random.choice("ab")].reboot()
            elif fault == "clock":
                self.clock.error = self.random.choice([-1, 1]) * self.random.choice([1800, 14_400, 400 * 86_400])
                if self.random.random() < 0.5:
                    self.clock.booted = self.clock.now - 60

    def end_faults(self) -> None:
        self.active = {fault: left - 1 for fault, left in self.active.items() if left > 1}
        for unit in self.emulated.units.values():
            if ("silent" if unit.fault == "silent" else "lie") not in self.active:
                unit.fault = None
        if "clock" not in self.active:
            self.clock.error = 0

    def corrupt(self) -> tuple[bytes, bytes]:
        sound = self.db.read_bytes()
        first, length = self.random.choice([(0, 16), (100, 3996)])  # the header, or the schema
        self.db.write_bytes(damaged := sound[:first] + self.random.randbytes(length) + sound[first + length :])
        return sound, damaged

    def cycle(self) -> dict | None:
        """In a process of its own, as from cron. None if that died."""
        kill_at = self.random.randint(1, self.calls) if "kill" in self.active else None
        if kill_at and self.random.random() < 0.5:  # the writes and the commit come last
            kill_at = self.calls - self.random.randint(0, self.calls // 5)
        reader, writer = os.pipe()
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            child = os.fork()
        if child == 0:
            try:
                os.write(writer, json.dumps(self.cycle_in_child(kill_at)).encode())
            finally:
                os._exit(0)
        os.close(writer)
        with os.fdopen(reader, "rb") as pipe:
            answer = pipe.read()
        self.counts["cycles"] += 1
        if os.waitpid(child, 0)[1]:
            self.counts["cycles killed"] += 1
            return None
        result = json.loads(answer)
        if "error" in result:
            self.breach(f"the cycle failed: {result['error']}")
            return None
        self.counts[f"source: {result['source']}"] += 1
        self.calls = self.calls or (0 if result["replanned"] else result["calls"])
        return result

    def cycle_in_child(self, kill_at: int | None) -> dict:
        calls = 0

        def count(*_: object) -> None:
            nonlocal calls
            calls += 1
            if calls == kill_at:
                os.kill(os.getpid(), signal.SIGKILL)

        changes = self.changes
        if "abort" in self.active:
            glpk.Glpk.solve = lambda *_: glpk.glp.glp_set_row_bnds(glpk.glp.glp_create_prob(), 9, 1, 0, 0)
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        if "full disk" in self.active:  # no write lands beyond this offset, which the log is well past
            resource.setrlimit(resource.RLIMIT_FSIZE, (65_536, 65_536))
        if kill_at or not self.calls:
            sys.setprofile(count)
        try:
            outcome = run_cycle(PROFILE, changes, self.db, self.clock)
        except Exception as error:
            return {"error": repr(error)}
        sys.setprofile(None)
        return {
            "source": outcome.source,
            "alarms": outcome.alarms,
            "replanned": outcome.replanned,
            "calls": calls,
        }

    def breach(self, what: str) -> None:
        self.breaches.append(f"cycle {self.counts['cycles']} under {sorted(self.active)}: {what}")

    def judge_switching(self, ours_from: float) -> None:
        """Changes from `ours_from` on are hubctl's; earlier ones are timers and reboots."""
        changes = []
        for name, unit in self.emulated.units.items():
            history = unit.history
            changes += [(when, f"{name}.{point}", value) for when, point, value in history[self.seen[name] :]]
            self.seen[name] = len(history)
        # Boards stamp their own changes, so at one instant only the order of stops before starts is known.
        for when, point, value in sorted(changes, key=lambda c: (c[0], c[2] != 0, (c[1] == PARTNER) != (c[2] != 0))):
            before, since = self.values.get(point, (0.0, 0.0))
            self.values[point] = value, when
            if when < ours_from:
                continue
            self.counts["changes judged"] += 1
            on = {name for name, (found, _) in self.values.items() if found}
            if point in MINIMUM_S and when - since < MINIMUM_S[point][not before]:
                self.breach(f"{point} went to {value:g} after only {when - since:g} s")
            if point in RIVALS and value and on.issuperset(RIVALS):
                self.breach("both rivals are on")
            if point in (DEPENDANT, PARTNER) and DEPENDANT in on and PARTNER not in on:
                self.breach("the valve is open without its fan")
            if point == SET_POINT and not LIMITS[0] <= value <= LIMITS[1]:
                self.breach(f"the set point is {value:g}")

    def judge_log(self, damaged: tuple[bytes, bytes] | None) -> None:
        if damaged:
            asides = [path for path in self.db.parent.glob("*.damaged-*") if "journal" not in path.name]
            if damaged[1] not in (path.read_bytes() for path in asides):
                self.breach("the damaged log was not kept as it was")
            for path in self.db.parent.glob("*.damaged-*"):
                path.unlink()
            self.committed = {}
        with contextlib.closing(sqlite3.connect(self.db)) as log:
            if log.execute("PRAGMA quick_check").fetchone() != ("ok",):
                self.breach("the log fails its integrity check")
            for table in TABLES if log.execute("PRAGMA user_version").fetchone()[0] else ():
                digest = f"SELECT count(*), total(rowid * unixepoch(time) % 9973) FROM {table} WHERE rowid <= ?"
                last, known = self.committed.get(table, (0, (0, 0.0)))
                if log.execute(digest, (last,)).fetchone() != known:
                    self.breach(f"committed rows of {table} are gone or changed")
                last = log.execute(f"SELECT coalesce(max(rowid), 0) FROM {table}").fetchone()[0]
                self.committed[table] = last, log.execute(digest, (last,)).fetchone()

    def judge_health(self, result: dict | None) -> None:
        self.counts["healthy cycles"] += 1
        self.counts["healthy cycles straight after a fault"] += self.was_faulty
        troubles = [topic for topic in (result or {}).get("alarms", []) if not topic.startswith(("goal:", "log"))]
        if result is None or result["source"] != "plan" or troubles:
            self.breach(f"control did not resume: {result}")
        with contextlib.closing(sqlite3.connect(self.db)) as log:
            logged = log.execute("SELECT unixepoch(time) FROM runs ORDER BY id DESC LIMIT 1").fetchone()
        if not logged or abs(logged[0] - self.clock.now) > 120:
            self.breach("a healthy cycle is not in the log")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cycles", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--folder", help="where the log goes; /dev/shm spares the wait for the disk")
    options, began = parser.parse_args(), time.monotonic()
    for module in ("hubctl.planning.planner", "firmware_bridge.drivers.registers", "firmware_bridge.drivers.modbus"):
        importlib.import_module(module)  # once, not in every child
    os.register_at_fork(after_in_child=lambda: sys.setprofile(None))  # the solver's calls are not counted

    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        os.environ["TMPDIR"] = folder
        campaign = Campaign(options.seed, Path(folder))
        campaign.run(options.cycles)
    for name, count in sorted(campaign.counts.items()):
        print(f"{count:6}  {name}")
    print(
        f"{len(campaign.breaches):6}  breaches, in {time.monotonic() - began:.0f} s",
        *campaign.breaches,
        sep="\n",
    )
    return bool(campaign.breaches)


if __name__ == "__main__":
    sys.exit(main())
