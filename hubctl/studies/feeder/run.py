"""Run a whole study in a child process, so that a solver's abort ends in a message."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

from hubctl.errors import HubctlError, InputError
from hubctl.milp.isolation import isolated
from hubctl.studies.feeder.case import Case
from hubctl.studies.feeder.compare import Hosting, Level, hosting, level
from hubctl.studies.feeder.dispatch import Dispatch, schedule
from hubctl.studies.feeder.robust import Robust, robust
from hubctl.studies.feeder.timers import with_lights_from

GRACE_S = 120  # beyond the time limit, to confirm what was found
ROBUST_SHARE = 8  # of the progress bar, counted in schedules


@dataclass
class Result:
    case: Case
    scenarios: dict[str, Dispatch] = field(default_factory=dict)
    retimed: dict[float, Dispatch] = field(default_factory=dict)  # fixed farms, by the hour that their lights come on
    robust: Robust | None = None
    levels: list[Level] = field(default_factory=list)
    hosting: dict[str, Hosting] = field(default_factory=dict)
    out_of_time: bool = False

    @property
    def chosen(self) -> Dispatch:
        """The schedule to run, on the expected day."""
        return self.robust.expected if self.robust else self.scenarios["flexible"]

    @property
    def degraded(self) -> bool:
        return bool(self.chosen.breaches) or self.chosen.sheds or self.out_of_time


def run(case: Case, guarded: bool, compared: bool, progress: Callable[[float], None] = lambda share: None) -> Result:
    """`progress` hears the share that is done."""
    if compared and not case.grown_kg_per_day:
        raise InputError(f"{case.study.path}: --compare-sizes needs a farm; give a hub food_kg_per_day")

    def work(report: Callable[[Result | float | HubctlError], None]) -> None:
        try:
            report(solve(case, guarded, compared, report))
        except HubctlError as error:
            report(error)

    answer, failure = isolated(
        work,
        case.study.plan.time_limit.seconds + GRACE_S,
        lambda heard: progress(heard) if isinstance(heard, float) else None,
    )
    if isinstance(answer, Result):
        return answer
    raise HubctlError(
        f"{case.study.path}: {answer if isinstance(answer, HubctlError) else failure}"
        + ("; raise plan.time_limit, or use fewer hubs or longer steps" if "stopped after" in failure else "")
    )


def _variants(case: Case) -> Iterator[tuple[str, Case]]:
    if case.grown_kg_per_day:
        yield "no_farms", case.with_farms(0, flexible=False)
    if not all(member.food_kg_per_day for member in case.members):
        yield "timers", case.having(member.on_timers() for member in case.members)
    if case.grown_kg_per_day:
        yield "fixed_farms", case.with_farms(1, flexible=False)
    yield "flexible", case


def _same_farms(first: Case, second: Case) -> bool:
    pairs = zip(first.members, second.members, strict=True)
    return all((one.drawn_kva == other.drawn_kva).all() for one, other in pairs if one.food_kg_per_day)


def solve(case: Case, guarded: bool, compared: bool, progress: Callable[[float], None]) -> Result:
    deadline, result = time.monotonic() + case.study.plan.time_limit.seconds, Result(case)
    variants, shares = dict(_variants(case)), sorted({pct / 100 for pct in case.study.food.penetration_pct})
    hours = sorted(set(case.study.food.lights_from_h))
    work = len(variants) + len(hours) + guarded * ROBUST_SHARE + compared * (len(shares) + 6)
    done = 0.0

    def advance(amount: float, ahead: float = 0.0) -> None:
        nonlocal done
        done += amount
        progress((done + ahead * ROBUST_SHARE) / work)

    for name, variant in variants.items():
        result.scenarios[name] = schedule(variant, deadline)
        advance(1)
    for hour in hours:
        if time.monotonic() < deadline and (retimed := with_lights_from(case, hour)):
            same = _same_farms(retimed, variants["fixed_farms"])
            result.retimed[hour] = result.scenarios["fixed_farms"] if same else schedule(retimed, deadline)
        advance(1)
    if guarded:
        result.robust = robust(case, deadline, partial(advance, 0))
        advance(ROBUST_SHARE)
    if compared:
        for share in shares:
            if time.monotonic() < deadline:
                result.levels.append(level(case, share, deadline, result.scenarios))
            advance(1)
        for name, flexible in (("fixed_farms", False), ("flexible", True)):
            known = [
                result.scenarios[name],
                *(each.flexible if flexible else each.fixed for each in result.levels),
            ]
            result.hosting[name] = hosting(case, flexible, result.scenarios["no_farms"], known, deadline)
            advance(3)
    result.out_of_time = time.monotonic() > deadline
    return result
