"""Check a whole profile, reporting every problem at once."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol, TypeVar, runtime_checkable
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from hubctl import climate, devices
from hubctl.core.device import Device
from hubctl.core.site import PlanSettings, Site
from hubctl.core.step import CALENDAR
from hubctl.core.watched import Watch, Watches, watches_of
from hubctl.errors import InputError, nearest
from hubctl.series.source import SeriesSource
from hubctl.settings import Settings, read_settings, setting, settings_class, walk
from hubctl.site.document import locate, parse, read_document
from hubctl.site.series_limits import series_limits

T = TypeVar("T")

FORMAT = 1
MOST_DEVICES = 1000
KINDS = devices.KINDS | climate.KINDS
SPACES = ("greenhouse", "cold_room", "cold_store", "grow_room", "store", "room", "house")  # tried in place of "zone"
TABLES = ["format", "site", "plan", "series", "devices", "hardware", "watch", *devices.SECTIONS]


@runtime_checkable
class Amending(Protocol):
    """A table that changes how the rest of the site behaves."""

    def amend(self, site: Site) -> Site: ...


class Zone(ZoneInfo):
    @classmethod
    def from_toml(cls, value: Any) -> ZoneInfo:
        try:
            return ZoneInfo(str(value))
        except (ZoneInfoNotFoundError, ValueError, OSError):
            from difflib import get_close_matches

            known = {name.lower(): name for name in available_timezones()}
            known |= {name.rpartition("/")[2]: proper for name, proper in known.items()}
            close = [known[name] for name in get_close_matches(str(value).lower(), known, n=1)]
            raise ValueError(f"unknown time zone {value!r}; try {(close or ['Europe/Amsterdam'])[0]!r}") from None


@settings_class
class SiteSettings(Settings):
    """Where the site is."""

    name: str = setting("For headings. Default: the file's name.", "")
    timezone: Zone = setting('Days, timers and tariffs are local to it, such as "Europe/Amsterdam".')
    currency: str = setting("The three-letter code of every price.", "EUR")
    latitude: float | None = setting("Degrees north.", None, low=-90, high=90)
    longitude: float | None = setting("Degrees east.", None, low=-180, high=180)

    def problems(self) -> Iterable[tuple[str, str]]:
        if (self.latitude is None) != (self.longitude is None):
            yield "latitude", "give both latitude and longitude, or neither"
        if not (len(self.currency) == 3 and self.currency.isalpha()):
            yield "currency", f'must be a three-letter code such as "EUR", not {self.currency!r}'


def load_site(profile: str | Path, changes: Iterable[str] = ()) -> Site:
    """Read a profile from a path or a bundled example's name. `changes` are KEY=VALUE, as for --set."""
    path = locate(profile)
    return site_from_text(read_document(path), path, changes)


def site_from_text(
    text: str, path: Path, changes: Iterable[str] = (), wired: bool = True, maps: Mapping[str, str] | None = None
) -> Site:
    """Without `wired` the hardware is left out. With `maps`, the user's own register maps are taken from there."""
    changes = tuple(changes)
    reader = _Reader(parse(text, path, changes), wired, maps)
    site = reader.site(path)
    if site is None or reader.problems:
        raise InputError(*(f"{path}: {problem}" for problem in dict.fromkeys(reader.problems)))
    return replace(site, text=text, changes=changes)


class _Reader:
    def __init__(self, document: dict[str, Any], wired: bool, maps: Mapping[str, str] | None) -> None:
        self.document, self.wired, self.maps = document, wired, maps
        self.problems = [f"{key}: unknown key; {nearest(key, TABLES)}" for key in document if key not in TABLES]
        if (found := document.get("format", FORMAT)) != FORMAT:
            self.problems.append(f"format: this hubctl reads format {FORMAT}, not {found!r}; upgrade hubctl")

    def attempt(self, read: Callable[..., T], *arguments: Any, **keywords: Any) -> T | None:
        try:
            return read(*arguments, **keywords)
        except InputError as error:
            self.problems += error.problems
            return None

    def tables(self, key: str) -> dict[str, Any]:
        tables = self.document.get(key, {})
        if not isinstance(tables, dict):
            self.problems.append(f"{key}: expected named tables, such as [{key}.NAME]")
            return {}
        for name in tables:
            if not (0 < len(name) <= 64 and name.isprintable() and "." not in name):
                self.problems.append(f"{key}.{name[:70]!r}: a name has 1 to 64 printable characters and no dot")
        return tables

    def site(self, path: Path) -> Site | None:
        about = self.attempt(read_settings, SiteSettings, self.document.get("site", {}), "site")
        plan = self.attempt(read_settings, PlanSettings, self.document.get("plan", {}), "plan")
        series = {
            name: self.attempt(read_settings, SeriesSource, table, f"series.{name}")
            for name, table in self.tables("series").items()
        }
        sections = dict(self.sections())
        found = [*self.devices(), *(section for section in sections.values() if isinstance(section, Device))]
        used = {devices.place_of(device.name): device for device in found} | sections
        units = self.series_units(used, series)
        if watches := self.watches({CALENDAR, *devices.SECTIONS, *(device.name for device in found)}):
            sections["watch"] = Watches(by_name=watches)
        hardware = self.hardware(path.parent) if self.wired else {}
        if about is None or plan is None:
            return None
        site = Site(
            name=about.name or path.stem,
            zone=about.timezone,
            currency=about.currency.upper(),
            location=None if about.latitude is None else (about.latitude, about.longitude or 0.0),
            plan=plan,
            series={name: source for name, source in series.items() if source},
            series_units=units,
            series_limits=series_limits(used),
            devices={device.name: device for device in sorted(found, key=lambda device: device.order)},
            sections={type(section): section for section in sections.values()},
            hardware=hardware,
            path=path,
            text="",
        )
        for section in sections.values():
            site = section.amend(site) if isinstance(section, Amending) else site
        if not self.problems:  # a table that failed would only make these misleading
            self.check_whole(site)
        return site

    def sections(self) -> Iterator[tuple[str, Settings]]:
        for key, place in devices.SECTIONS.items():
            if key in self.document or key in ("grid", "control"):
                kind = devices.load_class(place)
                given = {"name": key} if issubclass(kind, Device) else {}
                if section := self.attempt(read_settings, kind, self.document.get(key, {}), key, **given):
                    yield key, section

    def devices(self) -> Iterator[Device]:
        taken = {CALENDAR, *devices.SECTIONS}
        for name, table in self.tables("devices").items():
            kind = table.get("kind") if isinstance(table, dict) else None
            if not isinstance(kind, str) or kind not in KINDS:
                what = "missing" if kind is None else f"unknown kind {kind!r}"
                advice = 'a space with a climate is a "zone"' if kind in SPACES else nearest(str(kind or ""), KINDS)
                self.problems.append(f"devices.{name}.kind: {what}; {advice}")
                continue
            keys = {key: value for key, value in table.items() if key != "kind"}
            device = self.attempt(read_settings, devices.load_class(KINDS[kind]), keys, f"devices.{name}", name=name)
            for part in device.parts() if device else ():
                if part.name in taken:
                    self.problems.append(f"devices.{name}: the name {part.name!r} is taken; choose another")
                if len(taken) > MOST_DEVICES + len(devices.SECTIONS):
                    self.problems.append(f"devices: more than the limit of {MOST_DEVICES}")
                    return
                taken.add(part.name)
                yield part

    def watches(self, taken: set[str]) -> dict[str, Watch]:
        found = {}
        for name, table in self.tables("watch").items():
            if name in taken:  # the log files its readings as a device's
                self.problems.append(f"watch.{name}: the name {name!r} is taken; choose another")
            elif watch := self.attempt(read_settings, Watch, table, f"watch.{name}"):
                found[name] = watch
        return found

    def series_units(self, tables: dict[str, Settings], series: dict[str, Any]) -> dict[str, str]:
        units: dict[str, str] = {}
        for place, table in tables.items():
            for key, spec, _, name in walk(table, place):
                if "unit" not in spec.metadata or not isinstance(name, str):
                    continue
                unit = spec.metadata["unit"]
                if name not in series:
                    number = name.replace(".", "").replace(",", "").lstrip("-").isdigit()
                    fix = "write a number with a point and no quotes" if number else nearest(name, series)
                    self.problems.append(f"{key}: no series {name!r} under [series]; {fix}")
                elif units.setdefault(name, unit) != unit:
                    self.problems.append(f"{key}: series {name!r} serves as {units[name]} elsewhere, not {unit}")
        return units

    def hardware(self, folder: Path) -> dict[str, Any]:
        if not (tables := self.tables("hardware")):
            return {}
        from hubctl.site.hardware import read_unit  # a site that is only planned never loads the bridge

        return {name: self.attempt(read_unit, name, table, folder, self.maps) for name, table in tables.items()}

    def check_whole(self, site: Site) -> None:
        for name, device in site.devices.items():
            self.problems += [f"{devices.place_of(name)}.{key}: {message}" for key, message in device.conflicts(site)]
        keys = (found for device in site.devices.values() for found in walk(device, ""))
        binds_points = any(value and "point_unit" in spec.metadata for _, spec, _, value in keys)
        if self.wired and (site.hardware or binds_points or watches_of(site)):
            from hubctl.site.wiring import Wiring

            self.attempt(Wiring, site)
