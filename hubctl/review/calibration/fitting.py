"""Least squares on six-hour forecasts, what the data can tell, and a score on days that the fit never saw."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from hubctl.clock import DAY, HOUR
from hubctl.review.calibration.subjects import Observations, Parameter, Subject
from hubctl.series.timegrid import Floats, Mask

AHEAD_S = 6 * HOUR
FEWEST_WINDOWS = 3
MOST_ROUNDS = 15
WORTHWHILE = 0.01  # a smaller change is not proposed
_PROBE = 1e-3  # of a logarithm, for derivatives
_SETTLED = 0.005

Verdict = Literal["fitted", "unidentified", "implausible"]


class Estimate(NamedTuple):
    parameter: Parameter
    value: float  # the profile's, if it is unidentified
    within: float  # half the 95 % interval, as a share
    verdict: Verdict
    rests_on_others: bool = False  # it is known only if the unidentified ones are right


@dataclass
class Result:
    subject: Subject
    problem: str = ""  # why there is no fit
    estimates: list[Estimate] = field(default_factory=list)
    errors: dict[str, float] = field(default_factory=dict)  # root mean square, by forecaster
    forecasts: int = 0

    @property
    def proposal(self) -> dict[Parameter, float]:
        """Nothing, unless the fit is plausible and beat the profile on the held-out days."""
        if self.problem or any(estimate.verdict == "implausible" for estimate in self.estimates):
            return {}
        if self.errors["fitted"] > (1 - WORTHWHILE) * self.errors["profile"]:
            return {}
        return {
            e.parameter: float(f"{e.value:.3g}")
            for e in self.estimates
            if e.verdict == "fitted" and abs(e.value / e.parameter.value - 1) >= WORTHWHILE / 2
        }


def held_out_from(grid_edges: Sequence[int]) -> int:
    """The last third of the days, and at least one."""
    days = round((grid_edges[-1] - grid_edges[0]) / DAY)
    return grid_edges[-1] - max(1, days // 3) * DAY


def calibrate(subject: Subject, seen: Observations) -> Result:
    grid, key = seen.grid, (subject.name, subject.target)
    if key not in (seen.means if subject.is_flow else seen.points):
        return Result(subject, f"{subject.name}.{subject.target} was not measured")
    if missing := [".".join(driver) for driver in subject.drivers if driver not in seen.means]:
        return Result(subject, f"there is no record of {', '.join(missing)}")
    split, length = grid.index(held_out_from(grid.edges.tolist())), AHEAD_S // grid.step
    before, after = _target(subject, seen)
    usable = np.isfinite(
        sum(
            [*(seen.means[d] for d in subject.drivers), *(seen.series[s] for s in subject.series)],
            np.zeros(len(grid)),
        )
    )
    training = _training_windows(usable[:split], np.isfinite(before), length)
    trials = [
        range(start, start + length)
        for start in range(split, len(grid) - length + 1, HOUR // grid.step)
        if usable[start : start + length].all()
        and start + length > DAY // grid.step
        and np.isfinite(before[start] + after[start + length - 1] + after[start + length - 1 - DAY // grid.step])
    ]
    if min(len(training), len(trials)) < FEWEST_WINDOWS:
        return Result(subject, "too few unbroken hours in which its readings, equipment and weather are all known")
    estimates = _Fit(subject, seen, training, after).estimates()
    ends = np.array([window[-1] for window in trials])
    forecasts = {
        "fitted": subject.replay(seen, {e.parameter: e.value for e in estimates}, trials)[length - 1 :: length],
        "profile": subject.replay(seen, {}, trials)[length - 1 :: length],
        "no_change": before[ends - length + 1],
        "same_as_yesterday": after[ends - DAY // grid.step],
    }
    errors = {name: float(np.sqrt(np.mean((values - after[ends]) ** 2))) for name, values in forecasts.items()}
    return Result(subject, "", estimates, errors, len(trials))


def _target(subject: Subject, seen: Observations) -> tuple[Floats, Floats]:
    """What is known as each step begins, and as it ends."""
    if subject.is_flow:
        means = seen.means[subject.name, subject.target]
        return np.append(means[0], means[:-1]), means
    points = seen.points[subject.name, subject.target]
    return points[:-1], points[1:]


def _training_windows(usable: Mask, has_start: Mask, length: int) -> list[range]:
    """End to end, and shorter where the record breaks, down to an hour."""
    windows, start = [], 0
    while start < len(usable):
        stop = start
        while has_start[start] and stop < min(start + length, len(usable)) and usable[stop]:
            stop += 1
        if (stop - start) * AHEAD_S >= length * HOUR:
            windows.append(range(start, stop))
        start = max(stop, start + 1)
    return windows


class _Fit:
    """Levenberg-Marquardt on the parameters' logarithms, which keeps them positive and alike in scale."""

    def __init__(self, subject: Subject, seen: Observations, windows: list[range], target: Floats) -> None:
        self.subject, self.seen, self.windows = subject, seen, windows
        self.target = target[[index for window in windows for index in window]]
        self.known = np.isfinite(self.target)
        self.window_of = np.repeat(np.arange(len(windows)), [len(window) for window in windows])[self.known]
        self.start, self.low, self.high = (
            np.log([getattr(p, name) for p in subject.parameters]) for name in ("value", "low", "high")
        )
        self.memory = np.zeros(len(self.window_of))  # how much of an error at a window's start is left

    def _errors(self, logs: Floats, nudge: float = 0.0) -> Floats:
        values = dict(zip(self.subject.parameters, np.exp(logs).tolist(), strict=True))
        errors: Floats = self.subject.replay(self.seen, values, self.windows, nudge) - self.target
        return errors[self.known]

    def _forgiven(self, errors: Floats) -> Floats:
        """The reading that a window starts from is noisy too, which would bias a slow zone's fit.

        So each window's start is moved to where it fits best, and the move counts as one more error.
        """
        sums = (np.bincount(self.window_of, self.memory * x, len(self.windows)) for x in (errors, self.memory))
        moves = next(sums) / (next(sums) + 1)
        return np.concatenate([errors - self.memory * moves[self.window_of], moves])

    def _slopes(self, logs: Floats, errors: Floats, free: list[int]) -> Floats:
        self.memory = (self._errors(logs, 0.1) - errors) / 0.1
        probed = (self._errors(logs - _PROBE * (np.arange(len(logs)) == i)) for i in free)
        return np.column_stack([self._forgiven((errors - other) / _PROBE) for other in probed])

    def _descend(self, logs: Floats, free: list[int]) -> tuple[Floats, Floats, Floats]:
        """The best logarithms, with the slopes and errors there."""
        errors, damping = self._errors(logs), 1e-3
        for _ in range(MOST_ROUNDS):
            slopes, residual = self._slopes(logs, errors, free), self._forgiven(errors)
            downhill = -slopes.T @ residual
            moving = ~np.where(downhill > 0, logs[free] >= self.high[free], logs[free] <= self.low[free])
            curvature = (slopes.T @ slopes)[np.ix_(moving, moving)]
            for _ in range(6):
                stiffness = damping * (np.diag(curvature) + 1e-3 * residual @ residual) + 1e-12
                tried = logs.copy()
                tried[np.array(free)[moving]] += np.linalg.solve(curvature + np.diag(stiffness), downhill[moving]).clip(
                    -1, 1
                )
                tried_errors = self._errors(tried := tried.clip(self.low, self.high))
                if (gain := residual @ residual - np.sum(self._forgiven(tried_errors) ** 2)) >= 0:
                    break
                damping *= 10
            else:
                break
            moved, logs, errors, damping = np.abs(tried - logs).max(), tried, tried_errors, damping / 10
            if moved < _SETTLED or gain < 1e-4 * (residual @ residual):
                break
        return logs, slopes, self._forgiven(errors)

    def _intervals(self, slopes: Floats, residual: Floats) -> Floats:
        """Errors that follow each other count as fewer independent ones."""
        run = residual[: len(self.window_of)]
        echo = min(max(float(run[1:] @ run[:-1] / (run @ run + 1e-30)), 0.0), 0.95)
        noise = max(float(np.mean(run**2)), (1e-3 * float(np.nanstd(self.target))) ** 2, 1e-6)
        variance = noise * (1 + echo) / (1 - echo)
        covariance = np.linalg.inv(slopes.T @ slopes / variance + 1e-4 * np.eye(slopes.shape[1]))
        halves: Floats = 2 * np.sqrt(np.abs(np.diag(covariance)))
        return halves

    def _implausible(self, logs: Floats, free: list[int], slopes: Floats, residual: Floats) -> Mask:
        """Held at a limit, and clearly pulled beyond it."""
        at_limit = (logs <= self.low + _PROBE) | (logs >= self.high - _PROBE)
        pull = np.abs(np.linalg.lstsq(slopes, residual)[0])
        beyond: Mask = at_limit[free] & (pull > self._intervals(slopes, residual) + 2 * WORTHWHILE)
        return beyond

    def estimates(self) -> list[Estimate]:
        """Parameters that the data cannot pin down go back to the profile's values, the vaguest first."""
        parameters, free = self.subject.parameters, list(range(len(self.start)))
        found = [Estimate(parameter, parameter.value, math.inf, "unidentified") for parameter in parameters]
        useful = np.array([parameter.useful_within for parameter in parameters])
        logs, slopes, residual = self._descend(self.start, free)
        at_first = within = self._intervals(slopes, residual)
        while not (beyond := self._implausible(logs, free, slopes, residual)).any() and (within > useful[free]).any():
            while (within > useful[free]).any():
                vaguest = int((within / useful[free]).argmax())
                logs[free[vaguest]] = self.start[free[vaguest]]
                del free[vaguest]
                if not free:
                    return found
                within = self._intervals(slopes := np.delete(slopes, vaguest, axis=1), residual)
            logs, slopes, residual = self._descend(logs, free)
            within = self._intervals(slopes, residual)
        for i, half, is_beyond in zip(free, within.tolist(), beyond.tolist(), strict=True):
            if is_beyond or half <= useful[i]:
                leans = bool(at_first[i] > 2 * max(half, useful[i]))
                found[i] = Estimate(
                    parameters[i], math.exp(logs[i]), half, "implausible" if is_beyond else "fitted", leans
                )
        return found
