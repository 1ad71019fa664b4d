"""A site's named series, in the units that its keys ask for, on any time grid."""

from collections.abc import Container, Mapping
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from hubctl.clock import DAY
from hubctl.errors import InputError, nearest
from hubctl.series import checks
from hubctl.series.combine import added
from hubctl.series.curve import Curve
from hubctl.series.data import Series
from hubctl.series.estimate import estimate, typical_week
from hubctl.series.feeds import Feed, MemoryStore, Place, Store
from hubctl.series.files import Files, matching
from hubctl.series.fitting import CONVERTED, Limits, Use, fitted
from hubctl.series.nights import with_dark_nights
from hubctl.series.source import SeriesSource
from hubctl.series.text import listed
from hubctl.series.timegrid import Floats, Ints, Mask
from hubctl.series.units import currency_of

__all__ = ["Catalog", "SeriesUnavailable", "Store"]

OLDEST_BASIS = 14 * DAY  # data that ended longer ago says little about today
_BLOCK = 32 * DAY  # endless series are worked out this much at a time
_FURTHER_NOTICE = 4102444800  # 1 January 2100


class SeriesUnavailable(InputError):
    """A series has no data for a time, and none to estimate it from."""


class Catalog:
    """Nothing is read until it is asked for, and nothing twice."""

    def __init__(
        self,
        sources: Mapping[str, SeriesSource],
        *,
        folder: Path,
        zone: ZoneInfo,
        currency: str,
        location: tuple[float, float] | None,
        wanted_units: Mapping[str, str],
        store: Store | None = None,
        limits: Mapping[str, Limits] | None = None,
    ) -> None:
        self.sources = sources
        self.made_up = [name for name, source in sources.items() if source.made_up]
        self.fetched = [name for name, source in sources.items() if source.service or source.url]
        self._folder, self._zone, self._currency, self._location = folder, zone, currency, location
        self.store = MemoryStore() if store is None else store
        self._wanted_units, self._limits = dict(wanted_units), dict(limits or {})
        for name in wanted_units:  # a term is wanted in the unit of its sum
            for term in self._within(name):
                self._wanted_units.setdefault(term, wanted_units[name])
                of_sum = self._limits.get(name, Limits())
                self._limits.setdefault(term, of_sum._replace(low=-np.inf, high=np.inf, is_load=False))
        self._files = Files(zone)
        self._series: dict[str, Series] = {}
        self._curves: dict[str, tuple[float, float, Curve]] = {}
        self._cutoffs: Mapping[str, int] = {}

    def sample(self, name: str, edges: Ints) -> tuple[Floats, Mask]:
        """The time-weighted mean of each step, and which of them are wholly or partly estimates."""
        edges = np.asarray(edges, np.int64)
        starts, ends, cutoff = edges[:-1], edges[1:], self._cutoffs.get(name)
        curve = self._curve(name, int(edges[0] if cutoff is None else min(edges[0], cutoff)), int(edges[-1]))
        values, seconds = curve.mean(starts, ends if cutoff is None else np.minimum(ends, cutoff))
        estimated: Mask = seconds < ends - starts
        if estimated.any():
            starts, ends, seconds = starts[estimated], ends[estimated], seconds[estimated]
            latest = curve.known_before(ends if cutoff is None else np.minimum(ends, cutoff))
            # A plan that starts within the limit may reach as far again.
            too_old = starts - latest > OLDEST_BASIS + np.minimum(starts - edges[0], OLDEST_BASIS)
            if not too_old.any():
                weekly = currency_of(self.series(name).unit) is not None
                guess = estimate(curve, starts, ends, self._zone, cutoff, weekly)
            elif self.outlasts_its_data(name) and latest.min() >= 0:
                guess = typical_week(curve, starts, ends, self._zone, int(latest[too_old][0]))
            else:
                raise self._unavailable(name, int(starts[too_old][0]), int(ends[too_old][-1]))
            values[estimated] = guess + (values[estimated] - guess) * seconds / (ends - starts)
        return values, estimated

    def span(self, name: str) -> tuple[int, int] | None:
        """From the first value to the end of the last; None for a series without end."""
        series = self.series(name)
        return None if series.typical or self._is_generated(name) else series.span

    def outlasts_its_data(self, name: str) -> bool:
        """Whether it is a load, of which old data still gives a typical week."""
        return self._limits.get(name, Limits()).is_load

    def is_old_export(self, name: str, moment: int) -> bool:
        """Whether it is a load whose files were given for their typical week, rather than having run out.

        Their data ended long before `moment`, and had already ended when they were saved.
        """
        names = [name, *self._within(name)]
        if not self.outlasts_its_data(name) or any(each in self.fetched for each in names):
            return False
        try:
            ends = {each: span[1] for each in names if (span := self.span(each)) and span[1] <= moment}
            for each, end in ends.items():
                saved = [path.stat().st_mtime for path in matching(self.sources[each].files, self._folder)]
                if saved and max(saved) < min(end, self.series(each).ends[-1]):
                    return False
        except (InputError, OSError):
            return False
        return moment - ends.get(name, moment) > OLDEST_BASIS

    def is_used(self, name: str) -> bool:
        """By a key, or by a sum that a key uses."""
        return name in self._wanted_units

    def known_until(self, cutoffs: Mapping[str, int]) -> Self:
        """A view in which each named series ends at its cutoff, so that the rest is estimated."""
        view = copy(self)
        view._cutoffs = cutoffs
        return view

    def warnings(self, name: str) -> list[str]:
        series = self.series(name)
        of_terms: dict[str, list[str]] = {}
        for term in dict.fromkeys(term for _, term in self.sources[name].terms):
            for warning in self.warnings(term):
                of_terms.setdefault(warning, []).append(term)
        own = [] if self._is_generated(name) else checks.warnings(series, self._zone)
        own = [warning for warning in own if not any(said.endswith(warning) for said in of_terms)]
        if any(checks.ESTIMATED in warning for warning in of_terms):
            own.append(
                "a sum has no data where one of its terms has none; where that term was zero, write 0 in its file"
            )
        return [f"{', '.join(terms)}: {warning}" for warning, terms in of_terms.items()] + own

    def describe(self, name: str) -> str:
        series, span = self.series(name), self.span(name)
        if self.sources[name].made_up:
            return f"made-up {series.column}, {series.unit}"
        if self.sources[name].sum:
            return f"{series.column}, {series.unit}" + (f", {checks.span_text(*span, self._zone)}" if span else "")
        when = checks.span_text(*span, self._zone) if span else "a typical year"
        facts = (
            series.format,
            series.column,
            series.unit or "no unit",
            f"step {checks.step_text(series)}",
            when,
        )
        return f"{self._origin(name)}: {', '.join(facts)}"

    def refresh(self, now: int, deadline_s: float, force: bool = False) -> dict[str, str]:
        """Fetch what is due, for at most `deadline_s`. Returns each series' standing problem."""
        feeds = {name: self.feed(name) for name in self.fetched}
        if due := [feed for feed in feeds.values() if feed.is_due(now, force)]:
            from hubctl.series.services.fetch import fetch

            fetch(due, self._place(), now, deadline_s)
        return self._refreshed(feeds, now)

    def refresh_in_background(self, now: int, log: Path) -> dict[str, str]:
        """As `refresh`, but a process of its own fetches, and a later call takes what it left beside `log`."""
        if not self.fetched:
            return {}
        from hubctl.series.background import FIRST_WAIT_S, Background

        feeds = {name: self.feed(name) for name in self.fetched}
        try:
            under_way = Background(log).refresh(feeds, self._place(), now)
        except OSError:  # the disk is full, or no process can be started
            return self.refresh(now, FIRST_WAIT_S)
        return self._refreshed(feeds, now, under_way)

    def _refreshed(self, feeds: Mapping[str, Feed], now: int, under_way: Container[str] = ()) -> dict[str, str]:
        for name in self.sources:
            if name in feeds or not feeds.keys().isdisjoint(self._within(name)):
                self._series.pop(name, None)
                self._curves.pop(name, None)
        problems = {name: feed.problem(now, self._zone, name in under_way) for name, feed in feeds.items()}
        return {name: problem for name, problem in problems.items() if problem}

    def _place(self) -> Place:
        return Place(self._folder.absolute(), self._zone, self._currency, self._location)

    def feed(self, name: str) -> Feed:
        source = self.sources[name]
        by_place = source.service in ("open_meteo", "forecast_solar", "met_norway")
        has_currencies = source.service in ("nordpool", "energi_data_service")
        in_currency = has_currencies and (self._currency, bool(source.exchange_rate))
        reading = source.url and (self._wanted(name), str(self._zone))
        return Feed(source, self.store, (by_place and self._location, in_currency, reading), self._wanted(name))

    def series(self, name: str) -> Series:
        """A series at its own resolution, converted and scaled."""
        if name not in self._series:
            if name not in self.sources:
                raise InputError(f"unknown series {name!r}; {nearest(name, self.sources)}")
            try:
                self._series[name] = self._fitted(name, self._load(name))
            except InputError as error:
                raise type(error)(*(f"series.{name}: {problem}" for problem in error.problems)) from None
        return self._series[name]

    def _load(self, name: str, first: int = 0, last: int = DAY) -> Series:
        source = self.sources[name]
        if source.made_up:
            from hubctl.series.made_up import invent

            series = invent(source.made_up, first, last, self._zone, self._location)
            worth = checks.per_euro(self._currency) if source.made_up == "price" else 1
            return replace(series, values=series.values * (worth or 1))
        if source.file:
            paths = matching(source.files, self._folder)
            series = self._files.read_all(paths, source, self._wanted(name))
            if all(n in (name, *self._series) for n, each in self.sources.items() if each.file == source.file):
                self._files.forget(paths[0])
            if not self.outlasts_its_data(name) and (series.unit or self._wanted_units.get(name)) in ("kW", "W/m2"):
                series = with_dark_nights(series, self._zone)
            return series.held_until(_FURTHER_NOTICE)
        if source.sum:
            return self._sum(name, first, last)
        feed = self.feed(name)
        if data := feed.data():
            return data
        reason = feed.status().problem or "run hubctl fetch"
        raise SeriesUnavailable(f"nothing has been fetched from {self._origin(name)} yet; {reason}")

    def _wanted(self, name: str) -> str:
        """The unit to look for in a file."""
        wanted = self._wanted_units.get(name, "")
        return wanted if wanted in CONVERTED and not self.sources[name].peak_kw else ""

    def _fitted(self, name: str, series: Series) -> Series:
        use = Use(self._wanted_units.get(name, ""), self._limits.get(name, Limits()), self._currency, self._zone)
        return fitted(series, self.sources[name], use, self._origin(name))

    def _within(self, name: str) -> list[str]:
        """The terms of a sum, and theirs in turn."""
        found: list[str] = []
        waiting = [name]
        while waiting:
            source = self.sources.get(waiting.pop())
            new = [term for _, term in source.terms if term not in found] if source and source.sum else []
            found += new
            waiting += new
        return found

    def _is_generated(self, name: str) -> bool:
        """Whether it is worked out for any time that is asked for."""
        source = self.sources[name]
        return bool(source.made_up) or (bool(source.sum) and not any(self.span(term) for _, term in source.terms))

    def _sum(self, name: str, first: int, last: int) -> Series:
        """Over the time that all its terms cover; from `first` to `last` if they are all endless."""
        source = self.sources[name]
        if name in self._within(name):
            raise InputError("the sum holds itself; take it out of its own terms")
        units = {term: self.series(term).unit for _, term in source.terms}
        if len(set(units.values())) > 1:
            each = ", ".join(f"{term} is in {unit or 'no unit'}" for term, unit in units.items())
            raise InputError(f"its terms cannot be added: {each}")
        if spans := {term: span for term in units if (span := self.span(term))}:
            first, last = max(span[0] for span in spans.values()), min(span[1] for span in spans.values())
        curves = [(sign, self._curve(term, first, last)) for sign, term in source.terms] if first < last else []
        starts, ends, values = added(curves, (first, last))
        if not curves or np.isnan(values).all():
            each = "; ".join(f"{term} covers {checks.span_text(*span, self._zone)}" for term, span in spans.items())
            raise SeriesUnavailable(f"its terms have no time in common: {each}")
        return Series(starts, ends, values, next(iter(units.values())), format="sum", column=source.sum or "")

    def _curve(self, name: str, first: int, last: int) -> Curve:
        """The curve of a series; of an endless one, a part that holds these times and the weeks before."""
        held = self._curves.get(name)
        if held is None or not (held[0] <= first and last <= held[1]):
            series = self.series(name)
            if self.span(name):
                held = (-np.inf, np.inf, series.curve())
            else:
                first, last = first // _BLOCK * _BLOCK, (last // _BLOCK + 1) * _BLOCK
                if self._is_generated(name):
                    series = self._fitted(name, self._load(name, first - _BLOCK, last))
                else:
                    series = series.laid_on(first - _BLOCK, last)
                held = (first, last, series.curve())
            self._curves[name] = held
        return held[2]

    def _origin(self, name: str) -> str:
        source = self.sources[name]
        if source.file:
            return listed(source.files, 3) if len(source.files) > 1 else source.files[0]
        return source.service or ("made up" if source.made_up else "the sum" if source.sum else "url")

    def _unavailable(self, name: str, first: int, last: int) -> SeriesUnavailable:
        return SeriesUnavailable(
            f"series.{name}: no data for {checks.span_text(first, last, self._zone)}; "
            f"{self._origin(name)} covers {checks.span_text(*self.series(name).span, self._zone)}"
        )
