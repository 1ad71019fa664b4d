"""A mistake in an edited profile must not stop control."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hubctl.control.keeper import Keeper
from hubctl.core.site import Site
from hubctl.errors import InputError
from hubctl.series.catalog import SeriesUnavailable
from hubctl.site.profile import load_site, site_from_text


class Profile(NamedTuple):
    site: Site
    mistake: str = ""  # in the file, which is why the site is the last good one
    replaces: Site | None = None


def record_of(site: Site) -> dict[str, Any]:
    return {"path": str(site.path), "text": site.text, "changes": list(site.changes)}


def site_in(profile: Mapping[str, Any]) -> Site:
    return site_from_text(profile["text"], Path(profile["path"]), profile["changes"])


def usable_profile(path: Path, changes: Sequence[str], keeper: Keeper) -> Profile:
    good = keeper.memory.profile

    try:
        site = load_site(path, changes)
        if good and (site.text, list(site.changes)) == (good["text"], good["changes"]):
            return Profile(site)
        _try_series(site, keeper)
    except InputError as error:
        if not good:
            raise
        try:
            return Profile(site_in(good), f"the profile has a mistake, so the last good one is in use: {error}")
        except InputError:
            raise error from None
    keeper.memory.profile = record_of(site)
    keeper.memory.replan = "the profile changed"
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
