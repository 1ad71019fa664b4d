"""A mistake in an edited profile, or in a register map that it names, must not stop control."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from hubctl.control.choice import discard_plan
from hubctl.control.memory import ProfileRecord
from hubctl.core.site import Site
from hubctl.errors import InputError
from hubctl.live.keeper import Keeper
from hubctl.series.catalog import SeriesUnavailable
from hubctl.site.profile import load_site, site_from_text


class Profile(NamedTuple):
    site: Site
    mistake: str = ""  # in the files, which is why the site is the last good one
    replaces: Site | None = None


def record_of(site: Site) -> ProfileRecord:
    maps = {name: text for unit in site.hardware.values() for name, text in unit.model.texts.items()}
    return ProfileRecord(str(site.path), site.text, list(site.changes), maps)


def site_in(record: ProfileRecord) -> Site:
    return site_from_text(record.text, Path(record.path), record.changes, maps=record.maps)


def usable_profile(path: Path, changes: Sequence[str], keeper: Keeper) -> Profile:
    profiles = keeper.memory.profiles
    good = profiles.last_good
    try:
        site = load_site(path, changes)
        record = record_of(site)
        if good and (record.text, record.changes) == (good.text, good.changes) and good.maps in (None, record.maps):
            profiles.last_good = record
            return Profile(site)
        _try_series(site, keeper)
    except Exception as error:  # even a file that our own reader trips over must not stop control
        if not good:
            raise
        try:
            return Profile(site_in(good), f"the profile has a mistake, so the last good one is in use: {error}")
        except InputError:
            raise error from None
    profiles.last_good = record
    discard_plan(keeper.memory.plan, "the profile changed")
    try:
        return Profile(site, replaces=site_in(good) if good else None)
    except InputError:
        return Profile(site)


def _try_series(site: Site, keeper: Keeper) -> None:
    """A misspelt file or column is a mistake too; data that has yet to be fetched is not."""
    catalog = site.catalog(keeper)
    for name in site.series_units:
        try:
            catalog.span(name)
        except SeriesUnavailable:
            continue
