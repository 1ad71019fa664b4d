"""`hubctl plan` and `hubctl run` as cron starts them."""

import json
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from statistics import median

from benchmarks.planning import request_on, watched_plan
from benchmarks.processes import HUBCTL, in_turn, metered, schedule, setting, summary
from benchmarks.results import Figures, Job
from hubctl.clock import iso, parse_instant
from hubctl.core.site import Site
from hubctl.live.spare import forget_spare
from hubctl.planning.objectives import ranked_objectives
from hubctl.planning.planner import Request
from hubctl.simulation.emulation import EmulatedSite
from hubctl.site.profile import load_site

DAY = "2026-03-18"  # heat, lamps and sun all matter
MOST_TRIES = 30  # cycles, for one of the kind wanted


def plan_command(profile: object, changes: Sequence[str] = (), day: str = DAY) -> list[object]:
    return [*HUBCTL, "plan", profile, *setting(changes), "--start", day]


def plan(profile: str, job: Job, scratch: Path) -> Iterator[Figures]:
    figures, _ = in_turn({"plan": plan_command(profile)}, job.repeats)["plan"]
    request = request_on(load_site(profile), DAY)
    first, build = builds(request, job)
    made = [watched_plan(request, scratch) for _ in range(min(3, job.repeats))]
    result, models = made[0]
    problem = models[0].problem
    yield figures | {
        "first_build_ms": 1000 * first,
        "build_ms": 1000 * build,
        **one_day(request.site, job),
        "solve_s": median(sum(model.cpu_s for model in solved) for _, solved in made),
        "models": len(models),
        "rows": len(problem.row_lower),
        "columns": len(problem.cost),
        "integers": int(problem.integer.sum()),
        "status": result.status,
    }


def builds(request: Request, job: Job) -> tuple[float, float]:
    """The seconds that the first build takes, and the median of the later ones."""
    _ = request.baseline  # a replay, which the build only reads
    first, *later = (build_seconds(request) for _ in range(1 + 3 * job.repeats))
    return first, median(later)


def one_day(site: Site, job: Job) -> Figures:
    """The target is for a day, so a site that looks further ahead is also built for one."""
    if site.plan.horizon.hours <= 24:
        return {}
    return {"day_build_ms": 1000 * builds(request_on(load_site(site.path, ["plan.horizon=1d"]), DAY), job)[1]}


def build_seconds(request: Request) -> float:
    """From devices to the arrays that a solver takes."""
    began = time.process_time()
    hub = request.hub()
    *above, last = (*hub.goals().values(), *ranked_objectives(hub))
    hub.model.compile(last, free_rows=above)
    return time.process_time() - began


def run(profile: str, job: Job, scratch: Path) -> Iterator[Figures]:
    """Two copies of the site take turns, so that a busy spell slows both kinds of cycle alike."""
    start = parse_instant(DAY, load_site(profile).zone, "day")
    with (
        cycles(profile, scratch / "replan.db", start, replanning=True) as replan,
        cycles(profile, scratch / "steady.db", start, replanning=False) as steady,
    ):
        rounds = [(replan(memory), steady(memory)) for memory in schedule(job.repeats)]
    yield {"replan": summary([each[0] for each in rounds]), "steady": summary([each[1] for each in rounds])}


@contextmanager
def cycles(profile: str, db: Path, start: int, replanning: bool) -> Iterator[Callable[[bool], Figures]]:
    """Successive cycles. One counts only if it reports having done what was meant, and the first never does."""
    now = start
    emulated = EmulatedSite(load_site(profile), lambda: now)
    every = emulated.wiring.control.every.seconds
    with emulated.serving() as links:
        changes = setting([*links, *([f"plan.replan_every={every}s"] if replanning else [])])

        def cycle(memory: bool) -> Figures | None:
            nonlocal now
            now += every
            emulated.catch_up()  # or the cycle would wait for the emulator's physics
            sample = metered([*HUBCTL, "run", profile, *changes, "--db", db, "--now", iso(now), "--json"], memory)
            outcome = json.loads(sample["output"])
            if outcome["source"] != "plan":
                raise SystemExit(f"error: {profile} ran on no plan: {outcome['alarms']}")
            emulated.plant.advice = outcome["commands"]
            return sample if bool(outcome["replan_reason"]) == replanning else None

        def next_of_its_kind(memory: bool) -> Figures:
            for _ in range(MOST_TRIES):
                if sample := cycle(memory):
                    return sample
            raise SystemExit(f"error: {profile} {'never' if replanning else 'always'} re-plans")

        try:
            cycle(False)
            yield next_of_its_kind
        finally:
            forget_spare(db)
