"""Run a command and print its time and memory: meter.py time|memory PROGRAM [ARGUMENT...]

This is a small process of its own, because a child's peak RSS is never reported as less than its parent's.
"""

import json
import os
import re
import sys
import time
from pathlib import Path

FILE_MAPPING = re.compile(
    rb"^(\w+)-\w+ \S+ \w+ \S+ [1-9]\d* .*\n(?:.*\n)*?Rss: +(\d+) kB\n(?:.*\n)*?Anonymous: +(\d+)",
    re.MULTILINE,
)
ANONYMOUS_SHARE = re.compile(rb"^Pss_Anon: +(\d+)", re.MULTILINE)


def family(pid: int) -> list[int]:
    """Parents come first: read the other way round, a child's exit would count shared pages twice."""
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return [pid, *(member for child in children for member in family(int(child)))]


def together_kib(pid: int) -> int:
    """PSS of a process and its descendants, as if nothing else on the machine shared their libraries."""
    anonymous, files = 0, {}
    try:
        members = family(pid)
        for member in members:
            anonymous += int(ANONYMOUS_SHARE.findall(Path(f"/proc/{member}/smaps_rollup").read_bytes())[0])
        for member in members:
            for address, resident, copied in FILE_MAPPING.findall(Path(f"/proc/{member}/smaps").read_bytes()):
                files[address] = max(files.get(address, 0), int(resident) - int(copied))
    except (OSError, IndexError):  # a process ended meanwhile, or this is not Linux
        return 0
    return anonymous + sum(files.values())


def main() -> None:
    mode, *command = sys.argv[1:]
    began, together = time.perf_counter(), 0
    pid = os.posix_spawn(command[0], command, os.environ)
    while not (ended := os.wait4(pid, os.WNOHANG if mode == "memory" else 0))[0]:
        together = max(together, together_kib(pid))
        time.sleep(0.001)
    _, status, usage = ended
    figures = {
        "wall_s": time.perf_counter() - began,
        "cpu_s": usage.ru_utime + usage.ru_stime,
        "rss_mib": usage.ru_maxrss / (1 << (20 if sys.platform == "darwin" else 10)),
        "pss_mib": together / 1024 or None,
        "status": os.waitstatus_to_exitcode(status),
    }
    print("\n" + json.dumps(figures))


if __name__ == "__main__":
    main()
