"""Trials on days drawn from a past season, so that the weather and prices vary as they really did."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from hubctl.clock import local, midnight
from hubctl.core.site import Site
from hubctl.errors import InputError
from hubctl.planning.planner import Plan, Request, make_trial_plan
from hubctl.planning.situation import fresh_request
from hubctl.review.risk import Trial, Trials
from hubctl.series.catalog import Catalog

LONGEST_DAYS = 3660
DRAW = 2  # keeps the choice of day apart from the trial's other random numbers


def days_of(site: Site, catalog: Catalog, start: int, end: int) -> list[Request]:
    """A fresh start at each midnight of a period. Estimates would understate the spread, so all need real data."""
    if end > midnight(start, site.zone, LONGEST_DAYS):
        raise InputError(f"--to must come after --from by at most {LONGEST_DAYS} days")
    requests, moment = [], midnight(start - 1, site.zone, 1)
    while moment < end:
        requests.append(request := fresh_request(site, catalog, moment))
        for name, estimated in request.forecast.estimated.items():
            if estimated.any():
                raise InputError(
                    f"series.{name}: has no data for the plan from {local(moment, site.zone)}; "
                    "choose --from and --to so that every day's horizon lies within the data"
                )
        moment = midnight(moment, site.zone, 1)
    if len(requests) < 2:
        raise InputError("--from and --to must hold at least two days to draw from")
    return requests


@dataclass(frozen=True)
class SeasonTrials(Trials):
    """Each trial draws one day, the same for every variant. A day is planned when it is first drawn."""

    days: Mapping[str, Sequence[Request]] = field(default_factory=dict)
    _planned: dict[tuple[str, int], Plan] = field(default_factory=dict)

    def trial(self, number: int) -> dict[str, Trial]:
        found = {}
        for label, requests in self.days.items():
            day = int(np.random.default_rng((self.seed, number, DRAW)).integers(len(requests)))
            if (label, day) not in self._planned:
                self._planned[label, day] = make_trial_plan(requests[day])
            found[label] = self._judged(self._planned[label, day], number)
        return found
