"""Move a zone's equipment as little as will end the step in band: temperature first, then humidity, then CO2.

The one rule serves as the baseline thermostat, as the guard on a plan, and as equipment's own controller.
"""

from dataclasses import dataclass
from typing import NamedTuple

from hubctl.climate.air import Air, Climate, Course, Effect
from hubctl.climate.bands import HUMIDITY, OPEN, PLAY, TEMP, WORTH, Band

IDLE = 1e-4  # a lower level is off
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
        self.may_add_energy = False  # vents and screens come before heaters and coolers
        self.now = self._try(self.asked)
        if not self._missing():
            return self.now.levels
        self._correct(TEMP, self.others)
        self.may_add_energy = True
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
        for i in self.thermal:  # first turn down whatever overshoots
            lever = self.levers[i]
            if levels[i] > lever.least:
                far_edge_c = lever.band.temp_max_c if lever.effect.heat_kw > 0 else lever.band.temp_min_c
                self._move_towards(far_edge_c, i, levels, course, direction=-1)
        for i in self.thermal if self.may_add_energy else ():
            lever = self.levers[i]
            if levels[i] < lever.most and not self._opposed(i, levels):
                near_edge_c = lever.band.temp_min_c if lever.effect.heat_kw > 0 else lever.band.temp_max_c
                self._move_towards(near_edge_c, i, levels, course, direction=1)
        return _Trial(course.end(unbounded=True), levels)

    def _move_towards(self, temp_c: float, index: int, levels: list[float], course: Course, direction: int) -> None:
        """Turn a heater or cooler up (+1) or down (-1), if that is the way to end the step at a temperature."""
        lever, full_kw = self.levers[index], self.effects[index].heat_kw
        change = (course.heat_for(temp_c) - course.heat_kw) / full_kw
        if change * direction > 0:
            level = min(max(levels[index] + change, lever.least), lever.most)
            course.heat_kw += (level - levels[index]) * full_kw
            levels[index] = level

    def _opposed(self, index: int, levels: list[float]) -> bool:
        if (side := self.levers[index].side) is None:
            return False
        opposite = (side[0], -side[1])
        return any(level > 1e-9 and lever.side == opposite for level, lever in zip(levels, self.levers, strict=True))

    def _correct(self, quantity: int, order: list[int]) -> None:
        """First turn down whatever does harm, then turn up whatever helps."""
        for i in order:
            lever = self.levers[i]
            if self.now.levels[i] > lever.least and quantity in lever.lowered_for:
                self._move(i, quantity, direction=-1)
        for i in order:
            lever = self.levers[i]
            way_out = 1 if lever.band.miss(quantity, self.now.climate) > 0 else -1
            helps = (quantity, way_out) in lever.raised_for
            if helps and self.now.levels[i] < lever.most and not self._opposed(i, self.now.levels):
                self._move(i, quantity, direction=1)

    def _move(self, index: int, quantity: int, direction: int) -> None:
        lever = self.levers[index]
        miss = lever.band.miss(quantity, self.now.climate)
        if abs(miss) <= CLOSE_ENOUGH[quantity]:
            return
        if lever.whole:
            self._flip(index, quantity, lever.most if direction > 0 else lever.least)
        else:
            self._slide(index, quantity, direction, above=miss > 0)

    def _with(self, index: int, level: float) -> _Trial:
        return self._try(_changed(self.asked, index, level))

    def _flip(self, index: int, quantity: int, level: float) -> None:
        """Alone, or with an on/off heater or cooler that makes up for it, if the miss is worth the energy."""
        band, flipped = self.levers[index].band, _changed(self.asked, index, level)
        choices = [flipped]
        if not self._is_thermal(index):
            for i in self.free:
                is_idle_relay = self._is_thermal(i) and self.levers[i].whole and not flipped[i]
                if is_idle_relay and not self._opposed(i, self.now.levels):
                    choices.append(_changed(flipped, i, 1.0))

        def missed(trial: _Trial) -> float:
            return sum(WORTH[each] * abs(band.miss(each, trial.climate)) for each in self.air.zone.tracked)

        for asked in choices:
            uses_heat_or_cold = asked is not flipped or self._is_thermal(index)
            least_gain = WORTH[quantity] * PLAY[quantity] if uses_heat_or_cold and quantity != TEMP else 0.0
            trial = self._try(asked)
            if missed(trial) < missed(self.now) - least_gain:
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
            lower, upper = lever.band.edges(quantity, trial.climate.temp_c)
            target = upper - CLOSE_ENOUGH[quantity] if above else lower + CLOSE_ENOUGH[quantity]
            return trial.climate[quantity] - target

        level, off = start, error(self.now)
        probe = self._with(index, start + direction * _PROBE)
        slope = (error(probe) - off) / (direction * _PROBE)
        if self._is_thermal(index) and (warming := probe.climate.temp_c - self.now.climate.temp_c) > 0:
            high = min(high, start + _DRYING_STRIDE_K * _PROBE / warming)
        helps = slope * direction * off < 0
        move = -off / slope if helps else high - start  # a vent may help wide open, and not ajar
        if not helps and lever.side is not None:
            return
        for _ in range(_TRIES if helps else 1):
            move = min(max(level + move, low), high) - level
            if abs(move) < 1e-7:
                return
            trial = self._with(index, level + move)
            harmful = any(abs(self.band.miss(q, trial.climate)) > most for q, most in allowed)
            left = error(trial)
            if harmful or abs(left) >= abs(off):
                move /= 3
                continue
            self.now, self.asked[index] = trial, level + move
            if abs(left) <= CLOSE_ENOUGH[quantity]:
                return
            level, move, off = level + move, -left * move / (left - off), left


def _changed(levels: list[float], index: int, level: float) -> list[float]:
    return [*levels[:index], level, *levels[index + 1 :]]
