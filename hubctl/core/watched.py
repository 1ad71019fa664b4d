"""The [watch] table: points that are logged and charted, and may raise an alarm, but steer nothing."""

from collections.abc import Iterable
from typing import Literal

from hubctl.clock import Duration
from hubctl.core.site import Site
from hubctl.settings import Settings, setting, settings_class

LOGGED_AS = {  # the name of a reading in the log, by its unit
    "": "value",
    "°C": "value_c",
    "%": "value_pct",
    "ppm": "value_ppm",
    "kW": "value_kw",
    "kWh": "value_kwh",
    "V": "value_v",
    "A": "value_a",
}


@settings_class
class Watch(Settings):
    """A point that is only logged and charted, and may raise an alarm: "unit.point", or a table of these keys."""

    shorthand = "point"

    point: str = setting('The point, as "unit.point".')
    alarm_below: float | None = setting("A lower reading is an alarm.", None)
    alarm_above: float | None = setting("A higher reading is an alarm.", None)
    alarm_when: Literal["on", "off", "never"] | None = setting(
        'For a contact or a flag; anything but 0 is on. Default: "on" for a point named alarm or alarms.', None
    )
    delay: Duration | None = setting(
        'How long a reading must last to raise or clear the alarm. Default: "10min" with limits, otherwise none.', None
    )

    def problems(self) -> Iterable[tuple[str, str]]:
        if self.alarm_below is not None and self.alarm_above is not None and self.alarm_below >= self.alarm_above:
            yield "alarm_below", "must be below alarm_above"
        if self.alarm_when and self._has_limits:
            yield "alarm_when", "cannot go with alarm_below or alarm_above; keep one kind"

    @property
    def _has_limits(self) -> bool:
        return self.alarm_below is not None or self.alarm_above is not None

    @property
    def delay_s(self) -> int:
        if self.delay is not None:
            return self.delay.seconds
        return 600 if self._has_limits else 0

    def fault(self, value: float) -> str:
        """What is wrong with a reading, if anything."""
        if self.alarm_below is not None and value < self.alarm_below:
            return f"below its limit of {self.alarm_below:g}"
        if self.alarm_above is not None and value > self.alarm_above:
            return f"above its limit of {self.alarm_above:g}"
        is_own_alarm = self.point.partition(".")[2] in ("alarm", "alarms") and not self._has_limits
        alarm_when = self.alarm_when or ("on" if is_own_alarm else "never")
        return "which signals an alarm" if alarm_when == ("on" if value else "off") else ""


@settings_class
class Watches(Settings):
    by_name: dict[str, Watch]


def watches_of(site: Site) -> dict[str, Watch]:
    found = site.section(Watches)
    return found.by_name if found else {}
