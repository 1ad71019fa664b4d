"""Move a zone's equipment as little as will end the step in band: temperature first, then humidity, then CO2.

The one rule serves as the baseline thermostat, as the guard on a plan, and as equipment's own controller.
"""

from dataclasses import dataclass
from typing import NamedTuple

from hubctl.climate.air import Air, Climate, Course, Effect
from hubctl.climate.bands import HUMIDITY, OPEN, PLAY, TEMP, WORTH, Band

CLOSE_ENOUGH = (0.005, 0.05, 1.0)
OTHER_ENERGY_WORTH = 0.4  # of a kWh of electricity; the regulator knows no prices
_PROBE = 1e-4
_TRIES = 8
_SWEEPS = 8
_DRYING_STRIDE_K = 1.0  # heat alone dries a crop's air badly, so the vents get their turn after each stride


@dataclass(slots=True, eq=False, repr=False)
class Lever:
    """One piece of equipment, as far as it may be moved in this step."""

    effect: Effect
    level: float
    least: float
    most: float
    band: Band = OPEN  # what it is moved for
    whole: bool = False  # only on or off
    raised_for: tuple[tuple[int, int], ...] = ()  # (quantity, +1 when it is too high or -1 when too low)
    lowered_for: tuple[int, ...] = ()
    side: tuple[int, int] | None = None  # (quantity, direction); it never runs with the opposite direction
    last_resort: bool = False


class _Trial(NamedTuple):
    climate: Climate
    levels: list[float]


class Regulator:
    def __init__(self, air: Air, levers: list[Lever], band: Band) -> None:
        """No lever is moved for one quantity so far as to take a more important one further out of `band`."""
        self.air, self.levers, self.band = air, levers, band
        self.effects = [lever.effect for lever in levers]
        self.asked = [min(max(lever.level, lever.least), lever.most) for lever in levers]
        self.free = [i for i, lever in enumerate(levers) if lever.least < lever.most]
        self.thermal = [i for i in self.free if self._is_thermal(i) and not levers[i].whole]
        self.others = [i for i in self.free if not self._is_thermal(i)]

    def _is_thermal(self, index: int) -> bool:
        side = self.levers[index].side
        return side is not None and side[0] == TEMP

    def levels(self) -> list[float]:
        self.paying = False  # vents and screens come before heaters and coolers
        self.now = self._try(self.asked)
        if not self._missing():
            return self.now.levels
        self._correct(TEMP, self.others)
        self.paying = True
        self.now = self._try(self.asked)
        order = self._by_merit()
        for _ in range(_SWEEPS):
            before = self.now
            for quantity in self.air.zone.tracked:
                self._correct(quantity, order)
            if self.now is before or not self._missing():
                break
        return self.now.levels

    def _by_merit(self) -> list[int]:
        """Of several ways to dry the air the cheapest comes first, with what it adds to heating and cooling."""
        drying = [i for i in self.others if (HUMIDITY, 1) in self.levers[i].raised_for]
        merit = dict.fromkeys(self.free, 0.0)
        if len(drying) > 1 and any(self.levers[i].band.miss(HUMIDITY, self.now.climate) > 0 for i in drying):
            for i in drying:
                probe = self._with(i, self.now.levels[i] + _PROBE)
                dried = self.now.climate.rh_pct - probe.climate.rh_pct
                merit[i] = (self._bought(probe) - self._bought(self.now)) / max(dried, 1e-12)
        return sorted(self.free, key=lambda i: (self._is_thermal(i), self.levers[i].last_resort, merit[i]))

    def _bought(self, trial: _Trial) -> float:
        return float(
            sum(
                level * full_kw * (1.0 if balance == "electricity" else OTHER_ENERGY_WORTH)
                for level, effect in zip(trial.levels, self.effects, strict=True)
                for balance, full_kw in effect.draws
            )
        )

    def _missing(self) -> bool:
        bands = {self.levers[i].band for i in self.free}
        climate, tracked = self.now.climate, self.air.zone.tracked
        return any(abs(band.miss(q, climate)) > CLOSE_ENOUGH[q] for band in bands for q in tracked)

    def _try(self, asked: list[float]) -> _Trial:
        """The outcome, with the modulating heaters and coolers doing a thermostat's work."""
        levels, course = asked.copy(), Course(self.air, zip(asked, self.effects, strict=True))
        for paying in (False, True) if self.paying else (False,):
            for i in self.thermal:
                lever, full_kw = self.levers[i], self.effects[i].heat_kw
                if (levels[i] >= lever.most or self._opposed(i, levels)) if paying else levels[i] <= lever.least:
                    continue
                edge = lever.band.temp_min_c if (full_kw > 0) == paying else lever.band.temp_max_c
                change = (course.heat_for(edge) - course.heat_kw) / full_kw
                if change > 0 if paying else change < 0:
                    level = min(max(levels[i] + change, lever.least), lever.most)
                    course.heat_kw += (level - levels[i]) * full_kw
                    levels[i] = level
        return _Trial(course.end(unbounded=True), levels)

    def _opposed(self, index: int, levels: list[float]) -> bool:
        if (side := self.levers[index].side) is None:
            return False
        opposite = (side[0], -side[1])
        return any(level > 1e-9 and lever.side == opposite for level, lever in zip(levels, self.levers, strict=True))

    def _correct(self, quantity: int, order: list[int]) -> None:
        """First turn down whatever does harm, then turn up whatever helps."""
        for direction in (-1, 1):
            for i in order:
                lever, level = self.levers[i], self.now.levels[i]
                if direction < 0 and (level <= lever.least or quantity not in lever.lowered_for):
                    continue
                if abs(miss := lever.band.miss(quantity, self.now.climate)) <= CLOSE_ENOUGH[quantity]:
                    continue
                wanted = (quantity, 1 if miss > 0 else -1) in lever.raised_for
                if direction > 0 and (level >= lever.most or not wanted or self._opposed(i, self.now.levels)):
                    continue
                if lever.whole:
                    self._flip(i, quantity, lever.most if direction > 0 else lever.least)
                else:
                    self._slide(i, quantity, direction, above=miss > 0)

    def _with(self, index: int, level: float) -> _Trial:
        return self._try([*self.asked[:index], level, *self.asked[index + 1 :]])

    def _flip(self, index: int, quantity: int, level: float) -> None:
        """Alone, or with an on/off heater or cooler that makes up for it, if the miss is worth the energy."""
        band, flipped = self.levers[index].band, [*self.asked[:index], level, *self.asked[index + 1 :]]
        choices = [flipped]
        for i in () if self._is_thermal(index) else self.free:
            if self._is_thermal(i) and self.levers[i].whole and not (flipped[i] or self._opposed(i, self.now.levels)):
                choices.append([*flipped[:i], 1.0, *flipped[i + 1 :]])

        def missed(trial: _Trial) -> float:
            return sum(WORTH[q] * abs(band.miss(q, trial.climate)) for q in self.air.zone.tracked)

        for asked in choices:
            burns = quantity != TEMP and (asked is not flipped or self._is_thermal(index))
            if missed(trial := self._try(asked)) < missed(self.now) - burns * WORTH[quantity] * PLAY[quantity]:
                self.now, self.asked = trial, asked

    def _slide(self, index: int, quantity: int, direction: int, above: bool) -> None:
        """Secants towards a point just inside the band's edge, halving any move that makes things worse."""
        lever, start = self.levers[index], self.now.levels[index]
        low, high = (start, lever.most) if direction > 0 else (lever.least, start)
        allowed = [
            (q, max(abs(self.band.miss(q, self.now.climate)), CLOSE_ENOUGH[q]) + 1e-6)
            for q in self.air.zone.tracked
            if q < quantity
        ]

        def error(trial: _Trial) -> float:
            edge = lever.band.edges(quantity, trial.climate.temp_c)[above]
            return trial.climate[quantity] - edge + CLOSE_ENOUGH[quantity] * (1 if above else -1)

        level, off = start, error(self.now)
        probe = self._with(index, start + direction * _PROBE)
        slope = (error(probe) - off) / (direction * _PROBE)
        if self._is_thermal(index) and (warming := probe.climate.temp_c - self.now.climate.temp_c) > 0:
            high = min(high, start + _DRYING_STRIDE_K * _PROBE / warming)
        helps = slope * direction * off < 0
        move = -off / slope if helps else high - start  # a vent may help wide open, and not ajar
        for _ in range(_TRIES if helps else lever.side is None):
            if abs(move := min(max(level + move, low), high) - level) < 1e-7:
                return
            trial = self._with(index, level + move)
            harmful = any(abs(self.band.miss(q, trial.climate)) > most for q, most in allowed)
            if harmful or abs(left := error(trial)) >= abs(off):
                move /= 3
                continue
            self.now, self.asked[index] = trial, level + move
            if abs(left) <= CLOSE_ENOUGH[quantity]:
                return
            level, move, off = level + move, -left * move / (left - off), left
