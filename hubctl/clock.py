"""Instants (whole seconds since 1970, UTC), lengths of time and times of day, as users write them."""

import re
from datetime import UTC, date, datetime, time, timedelta
from typing import Any, NamedTuple, Self
from zoneinfo import ZoneInfo

from hubctl.errors import InputError

HOUR = 3600
DAY = 86400
_SECONDS = {"s": 1, "min": 60, "h": HOUR, "d": DAY}


def iso(instant: float) -> str:
    return datetime.fromtimestamp(instant, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def from_iso(text: str) -> int:
    return int(datetime.fromisoformat(text).timestamp())


def local(instant: float, zone: ZoneInfo, style: str = "%Y-%m-%d %H:%M") -> str:
    return datetime.fromtimestamp(instant, zone).strftime(style)


def midnight(instant: float, zone: ZoneInfo, days_on: int = 0) -> int:
    """The start of the local day that holds `instant`, or of a later one."""
    day = datetime.fromtimestamp(instant, zone).date() + timedelta(days_on)
    return int(datetime.combine(day, time(), zone).timestamp())


def parse_instant(text: str, zone: ZoneInfo, option: str) -> int:
    """A command-line time; without an offset it is local."""
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{option}: cannot read {text!r}; write 2026-07-02 or 2026-07-02T14:30") from None
    if not 1970 <= moment.year <= 2200:
        raise InputError(f"{option}: the year must lie between 1970 and 2200, not {moment.year}")
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=zone)
        if (moment.hour, moment.minute) != (0, 0) and moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise InputError(
                f"{option}: the clocks change at {text} in {zone}; add the offset, as in {moment.isoformat()}"
            )
    return int(moment.timestamp())


class Duration(NamedTuple):
    """A length such as "15min", "1h30min" or "2d". Days are local days, of 23 to 25 hours."""

    seconds: int
    in_days: bool = False

    @classmethod
    def from_toml(cls, value: Any) -> Self:
        text = str(value).lower().replace(" ", "")
        part = r"(\d{1,7}(?:\.\d+)?)(s|min|h|d)"
        if not re.fullmatch(f"(?:{part}){{1,4}}", text):
            raise ValueError(f'cannot read {value!r} as a length of time; write "30s", "15min", "2h" or "1d"')
        seconds = round(sum(float(number) * _SECONDS[unit] for number, unit in re.findall(part, text)))
        if seconds > 3660 * DAY:
            raise ValueError(f"{value} is longer than the limit of ten years")
        return cls(seconds, text.endswith("d") and seconds % DAY == 0)

    @property
    def hours(self) -> float:
        return self.seconds / HOUR

    def after(self, instant: int, zone: ZoneInfo) -> int:
        if not self.in_days:
            return instant + self.seconds
        if instant == midnight(instant, zone):
            return midnight(instant, zone, self.seconds // DAY)
        return int((datetime.fromtimestamp(instant, zone) + timedelta(seconds=self.seconds)).timestamp())

    def __str__(self) -> str:
        units = ("d",) if self.in_days else ("h", "min", "s")
        unit = next(unit for unit in units if self.seconds % _SECONDS[unit] == 0)
        return f"{self.seconds // _SECONDS[unit]}{unit}"


class Window(NamedTuple):
    """Local times of day such as "21:00-09:00", in hours since midnight."""

    opens: float
    closes: float

    @classmethod
    def from_toml(cls, value: Any) -> Self:
        match = re.fullmatch(r"(\d\d?):([0-5]\d)[-–](\d\d?):([0-5]\d)", str(value).replace(" ", ""))
        if not match:
            raise ValueError(f'cannot read {value!r} as times of day; write "09:00-21:00"')
        opens, closes = (int(match[i]) + int(match[i + 1]) / 60 for i in (1, 3))
        if opens >= 24 or closes > 24 or opens == closes:
            raise ValueError(f'{value} is no span of a day; the whole day is "00:00-24:00"')
        return cls(opens, closes)

    @property
    def hours(self) -> float:
        return (self.closes - self.opens) % 24 or 24

    def holds(self, clock_hour: Any, hours: Any = 0.0) -> Any:
        """Whether a time, with the `hours` after it, lies inside. Takes numbers or arrays."""
        since_opening = (clock_hour - self.opens + 1e-9) % 24
        return (since_opening < self.hours) & ((since_opening + hours <= self.hours + 1e-6) | (self.hours == 24))

    def __str__(self) -> str:
        return "-".join(clock_text(hour) for hour in self)


def clock_text(clock_hour: float) -> str:
    return "{:02}:{:02}".format(*divmod(round(clock_hour * 60), 60))


class DayOfYear(NamedTuple):
    """A yearly date such as "04-15"."""

    month: int
    day: int

    @classmethod
    def from_toml(cls, value: Any) -> Self:
        try:
            month, day = map(int, str(value).split("-"))
            date(2024, month, day)
        except (ValueError, OverflowError):
            raise ValueError(f'cannot read {value!r} as month and day; 15 April is "04-15"') from None
        return cls(month, day)

    def __str__(self) -> str:
        return f"{self.month:02}-{self.day:02}"
