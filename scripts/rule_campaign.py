"""Hold the controller to the safety rules on many random sites, in memory.

python scripts/rule_campaign.py --sites 400 --cycles 250
"""

import argparse
import os
import sys
import time
from collections import Counter
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.control.worlds import live


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=400)
    parser.add_argument("--cycles", type=int, default=250, help="on each site")
    parser.add_argument("--seed", type=int, default=1000, help="of the first site")
    options = parser.parse_args()
    happened, judged, breaches = Counter(), Counter(), []
    for seed in range(options.seed, options.seed + options.sites):
        world = live(seed, options.cycles)
        happened += world.counts
        judged += world.judge.counts
        breaches += [f"seed {seed}: {breach}" for breach in world.judge.breaches[:1]]
    for title, counts in (("What happened", happened), ("How often each rule was put to the test", judged)):
        print(title, *(f"{count:8}  {name}" for name, count in counts.most_common()), sep="\n")
    print(f"{len(breaches):8}  sites with a breach, in {time.process_time():.0f} s", *breaches, sep="\n")
    return bool(breaches)


if __name__ == "__main__":
    sys.exit(main())
