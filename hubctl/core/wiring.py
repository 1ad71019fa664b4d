"""Profile keys that bind a device's commands and states to points of the hardware."""

from collections.abc import Iterable
from dataclasses import Field, fields
from functools import cache
from typing import Any, Literal, NamedTuple

from hubctl.clock import Duration
from hubctl.settings import Settings, setting, settings_class


@settings_class
class Guard(Settings):
    """A sensor rule that overrules the plan, the clock and overrides. Without a reading the output is safe."""

    sensor: str = setting('The point to watch, as "unit.point".')
    on_below: float | None = setting("Force on below this reading.", None)
    on_above: float | None = setting("Force on above this reading.", None)
    off_below: float | None = setting("Force off below this reading.", None)
    off_above: float | None = setting("Force off above this reading.", None)
    hysteresis: float = setting("How far back the reading must come to end the forcing.", 0.5, low=0)
    frozen_after: Duration | None = setting("A reading unchanged for this long counts as missing.", None)

    def problems(self) -> Iterable[tuple[str, str]]:
        if (self.on_below, self.on_above, self.off_below, self.off_above) == (None,) * 4:
            yield "sensor", "guards nothing; add on_below, on_above, off_below or off_above"
        if self.on_below is not None and self.off_above is not None and self.on_below >= self.off_above:
            yield "on_below", "must be below off_above"
        if self.off_below is not None and self.on_above is not None and self.off_below >= self.on_above:
            yield "off_below", "must be below on_above"


@settings_class
class Output(Settings):
    """A point that hubctl writes: "unit.point", or a table of these keys."""

    shorthand = "point"

    point: str = setting('The point, as "unit.point".')
    safe: float | Literal["on", "off"] | None = setting(
        "The state when nothing better is known, in the point's unit. Default: off, or the device's own.",
        None,
    )
    min: float | None = setting("Never write less, in the point's unit.", None)
    max: float | None = setting("Never write more, in the point's unit.", None)
    invert: bool = setting("The load runs when the relay is released (a normally closed contact).", False)
    min_on: Duration | None = setting("Shortest time on. Default: the device's.", None)
    min_off: Duration | None = setting("Shortest time off. Default: the device's.", None)
    only_with: tuple[str, ...] = setting("Points that must be on for this one to be on.", ())
    never_with: tuple[str, ...] = setting("Points that are never on together with this one.", ())
    guard: Guard | None = setting("A sensor rule that has the last word.", None)
    shed_order: int | None = setting(
        "Place in the queue when the import limit is passed: 1 goes first, 0 never. Default: as the device's "
        "key for this output says, and otherwise 0.",
        None,
        low=0,
    )
    deadband: float | None = setting("A smaller change is not written. Default: by unit, if stored.", None, low=0)
    writes_per_day: int = setting("Budget for a register that wears; safety writes are exempt.", 24, low=1)
    phases: int | None = setting("For a charger's limit in amps: how many the vehicle charges on.", None, low=1, high=3)
    volts: float = setting("With phases: the voltage of each.", 230.0, low=100, high=280)

    @property
    def kw_per_unit(self) -> float:
        """Of a set point for power, which is in kW or in amps a phase."""
        return self.phases * self.volts / 1000 if self.phases else 1.0

    def problems(self) -> Iterable[tuple[str, str]]:
        if self.min is not None and self.max is not None and self.min > self.max:
            yield "min", "must not be above max"


@settings_class
class Sensor(Settings):
    """A point that hubctl reads: "unit.point", or a table of these keys."""

    shorthand = "point"

    point: str = setting('The point, as "unit.point".')
    scale: float = setting("Multiplies the reading; -1 mends a clamp that is fitted backwards.", 1.0)
    offset: float = setting("Added after scaling.", 0.0)
    frozen_after: Duration | None = setting(
        'A reading unchanged for this long counts as missing; "0s" never. Default: 6h for air sensors.', None
    )


Outputs = tuple[Output, ...]


class Range(NamedTuple):
    """What an output may be told, and its value when nothing better is known, in the command's unit."""

    low: float = 0.0
    high: float = 1.0
    safe: float = 0.0


def output(help: str, command: str, unit: str = "", shed_order: int = 0, or_amps: bool = False) -> Any:
    """An `Outputs` key, driven by one key of the device's command.

    A command without a unit is a share from 0 to 1: a relay gets it as on and off periods, a point in % as such.
    With `or_amps`, a command in kW may also go to a point in A.
    """
    if shed_order:
        help += f" Its shed_order is {shed_order}."
    return setting(help, (), command=command, point_unit=unit, shed_order=shed_order, or_amps=or_amps)


def most_share(outputs: Outputs) -> float:
    """The largest share that outputs in % pass on. A relay's `max` is 0 or 1, and is a share as it stands."""
    limits = (100.0 if bound.max in (None, 1) else bound.max or 0.0 for bound in outputs)
    return min(max(max(limits, default=100.0) / 100, 0.0), 1.0)


@cache
def output_keys(kind: type) -> list[Field[Any]]:
    """The keys of a device kind that `output` made."""
    return [spec for spec in fields(kind) if "command" in spec.metadata]


def sensor(help: str, reads: str, unit: str, *, vital: bool = False, frozen_hours: float = 0) -> Any:
    """A `Sensor | None` key that corrects one key of the device's state. Without a vital one it is blind."""
    return setting(help, None, reads=reads, point_unit=unit, vital=vital, frozen_hours=frozen_hours)
