"""Reduce a history to weighted typical days and peak days, and measure what that loses."""

from calendar import monthrange
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hubctl.errors import InputError
from hubctl.series.timegrid import Floats, Ints
from hubctl.studies.design.history import MADE_UP_YEAR, SOLAR_YIELD, History, demand_key
from hubctl.studies.design.study import CARRIERS, Study


class Day(NamedTuple):
    date: date
    season: str
    weight: float  # the days of a year that it stands for
    peak_of: tuple[str, ...]  # the carriers whose peak it holds; none for a typical day


class Loss(NamedTuple):
    """How a series rebuilt from the chosen days differs from the real one, in %."""

    unscaled_total_pct: float
    total_pct: float
    peak_pct: float
    hourly_pct: float  # root mean square, against the peak
    duration_pct: float  # the same after sorting both


@dataclass(frozen=True)
class Days:
    days: list[Day]
    values: dict[str, Floats]  # 24 steps for each day, end to end
    stand_in: dict[date, int]  # for each day of the history, the one that stands for it
    losses: dict[str, Loss]  # of the series that differ from day to day

    @cached_property
    def hours(self) -> Floats:
        """The hours of a year that each step stands for."""
        return np.repeat([day.weight for day in self.days], 24)

    @cached_property
    def before(self) -> Ints:
        """Each step's predecessor. A day follows itself."""
        return np.roll(np.arange(len(self.hours)).reshape(-1, 24), 1, axis=1).ravel()


def k_medoids(distances: Floats, count: int) -> Ints:
    """The members nearest to the rest in sum: a greedy start, then swaps while any helps (PAM)."""
    chosen: list[int] = []

    def best_beside(others: list[int]) -> tuple[int, float]:
        sums = np.minimum(distances, distances[others].min(axis=0, initial=np.inf)).sum(axis=1)
        return int(sums.argmin()), float(sums.min())

    spread = np.inf
    while len(chosen) < count and spread > 0:
        member, spread = best_beside(chosen)
        chosen.append(member)
    swapped = spread > 0
    while swapped:
        swapped = False
        for place in range(len(chosen)):
            member, after = best_beside(chosen[:place] + chosen[place + 1 :])
            if after < spread * (1 - 1e-12):
                chosen[place], spread, swapped = member, after, True
    return np.sort(chosen)


def reduce_days(study: Study, history: History) -> Days:
    varying = {key: days for key, days in history.values.items() if np.ptp(days, axis=0).max() > 1e-9}
    peaks = _peak_days(study, varying)
    features = np.hstack([np.zeros((len(history.dates), 1)), *(d / np.ptp(d) for d in varying.values())])
    stand_in, weights = np.arange(len(history.dates)), np.zeros(len(history.dates))
    seasons: dict[int, str] = {}
    for season, months in study.days.seasons.items():
        members = [row for row, day in enumerate(history.dates) if day.month in months]
        if not members:
            raise InputError(
                f"{study.path}: days.seasons: the data, from {history.dates[0]} to {history.dates[-1]}, has no "
                f"day in {season}; give a whole year, or put those months in a season that has data"
            )
        weights[members] = sum(monthrange(MADE_UP_YEAR, month)[1] for month in months) / len(members)
        seasons |= dict.fromkeys(members, season)
        if len(ordinary := np.setdiff1d(members, list(peaks))):
            distances = np.array([np.linalg.norm(features[ordinary] - day, axis=1) for day in features[ordinary]])
            medoids = k_medoids(distances, study.days.per_season)
            stand_in[ordinary] = ordinary[medoids[distances[medoids].argmin(axis=0)]]
    rows, place = np.unique(stand_in, return_inverse=True)
    days = [
        Day(history.dates[row], seasons[row], float(weights[stand_in == row].sum()), peaks.get(row, ()))
        for row in rows.tolist()
    ]
    values, losses = {key: series[rows] for key, series in history.values.items()}, {}
    for key, real in varying.items():
        unscaled = values[key]
        if key == SOLAR_YIELD or key.startswith("sites."):
            values[key] = _fitted(key, unscaled, real, days, weights)
        losses[key] = _loss(real, unscaled[place], values[key][place], weights)
    steps = {key: series.ravel() for key, series in values.items()}
    return Days(days, steps, dict(zip(history.dates, place.tolist(), strict=True)), losses)


def _peak_days(study: Study, varying: dict[str, Floats]) -> dict[int, tuple[str, ...]]:
    """The day of the highest hour of all sites together, for each carrier."""
    peaks: dict[int, tuple[str, ...]] = {}
    for carrier in CARRIERS:
        if demands := [varying[key] for site in study.sites if (key := demand_key(site, carrier)) in varying]:
            row = int(np.sum(demands, axis=0).max(axis=1).argmax())
            peaks[row] = (*peaks.get(row, ()), carrier)
    return peaks


def _fitted(key: str, chosen: Floats, real: Floats, days: list[Day], weights: Floats) -> Floats:
    """Put the site's own worst day on the peak day, and scale the typical days to the real yearly total.

    Sites peak on different days. Letting them coincide keeps every peak in three days, on the safe side.
    """
    fitted, typical = chosen.copy(), np.array([not day.peak_of for day in days])
    fitted[[any(key.endswith(f".{c}_kw") for c in day.peak_of) for day in days]] = real[real.max(axis=1).argmax()]
    if real.min() < 0:  # a meter behind solar panels: its total says little about its size
        return fitted
    shares = np.array([day.weight for day in days])
    wanted = weights @ real.sum(axis=1) - shares[~typical] @ fitted[~typical].sum(axis=1)
    for _ in range(20):  # what is cut off at the peak must be made up elsewhere
        if (reached := shares[typical] @ fitted[typical].sum(axis=1)) > 0 and wanted > 0:
            fitted[typical] = np.minimum(fitted[typical] * wanted / reached, real.max())
    return fitted


def _loss(real: Floats, unscaled: Floats, rebuilt: Floats, weights: Floats) -> Loss:
    peak, amount = np.abs(real).max(), weights @ np.abs(real).sum(axis=1)
    return Loss(
        float(100 * weights @ (unscaled - real).sum(axis=1) / amount),
        float(100 * weights @ (rebuilt - real).sum(axis=1) / amount),
        float(100 * (rebuilt.max() - real.max()) / peak),
        float(100 * np.sqrt(np.mean((rebuilt - real) ** 2)) / peak),
        float(100 * np.sqrt(np.mean((np.sort(rebuilt, axis=None) - np.sort(real, axis=None)) ** 2)) / peak),
    )
