"""The process that `hubctl.series.background` starts. It reads what to fetch from standard input."""

import os
import pickle
import signal
import sys

from hubctl.series.feeds import PATIENT_S
from hubctl.series.services.fetch import fetch


def main() -> None:
    signal.alarm(PATIENT_S + 30)  # whatever hangs, the next fetch gets its turn
    os.nice(10)  # the cycle that started it is still planning
    background, feeds, place, now = pickle.load(sys.stdin.buffer)
    fetch(feeds, place, now, PATIENT_S, lambda feed: background.deliver(feed, now))


if __name__ == "__main__":
    main()
