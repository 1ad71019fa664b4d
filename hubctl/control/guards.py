"""Sensor rules that force an output on or off."""

from hubctl.control.validation import Sensed
from hubctl.control.wishes import Rank, Wish
from hubctl.core.wiring import Guard
from hubctl.site.wiring import Wiring


def guard_wishes(wiring: Wiring, sensed: Sensed, forcing: dict[str, float]) -> dict[str, Wish]:
    """`forcing` has the value that each guard forced in the last cycle, and is brought up to date."""
    before = dict(forcing)
    forcing.clear()
    wishes = {}
    for name, channel in wiring.channels.items():
        guard = channel.output.guard
        if guard is None:
            continue
        reading = sensed.points[guard.sensor]
        if reading is None:
            wishes[name] = Wish(channel.safe, Rank.GUARD, f"no reading from its guard, {guard.sensor}")
            continue
        # A tank may really fill, or CO2 rise, within a cycle. So a leap in those stops a load at once, but starts none.
        leap = None if wiring.point(guard.sensor).unit == "°C" else sensed.doubted.get(guard.sensor)
        if leap is not None and _is_beyond(guard, leap, guard.off_below, guard.off_above, already=False):
            reading = leap
        if _is_beyond(guard, reading, guard.off_below, guard.off_above, already=before.get(name) == 0):
            forcing[name] = 0.0
        elif _is_beyond(guard, reading, guard.on_below, guard.on_above, already=bool(before.get(name))):
            forcing[name] = channel.high
        else:
            continue
        wishes[name] = Wish(channel.limited(forcing[name]), Rank.GUARD, f"guard: {guard.sensor} reads {reading:g}")
    return wishes


def _is_beyond(guard: Guard, reading: float, below: float | None, above: float | None, already: bool) -> bool:
    """A guard that is forcing already goes on until the reading is back by its hysteresis."""
    hysteresis = guard.hysteresis if already else 0.0
    too_low = below is not None and reading < below + hysteresis
    too_high = above is not None and reading > above - hysteresis
    return too_low or too_high
