"""--what-if: variants of a profile, to be shown side by side."""

from collections.abc import Collection, Iterable

import click

from hubctl.core.site import Site
from hubctl.errors import InputError
from hubctl.site.profile import site_from_text

option = click.option(
    "--what-if",
    "what_ifs",
    multiple=True,
    metavar="[LABEL:]KEY=VALUE",
    help="Also try the profile with a key changed. Repeatable; changes with one label go together.",
)


def variants(site: Site, what_ifs: Iterable[str], taken: Collection[str]) -> dict[str, Site]:
    """Label -> site. Without a label, a change is its own."""
    changes: dict[str, list[str]] = {}
    for text in what_ifs:
        head, equals, value = text.partition("=")
        label, _, key = head.rpartition(":")
        if not (equals and key.strip()):
            raise InputError(f"--what-if {text}: write LABEL:KEY=VALUE, as in big:devices.battery.capacity_kwh=450")
        if label.strip() in taken:
            raise InputError(f"--what-if {text}: the label {label.strip()!r} is taken; choose another")
        changes.setdefault(label.strip() or text, []).append(f"{key}={value}")
    return {label: _changed(site, label, own) for label, own in changes.items()}


def _changed(site: Site, label: str, changes: list[str]) -> Site:
    try:
        variant = site_from_text(site.text, site.path, (*site.changes, *changes))
    except InputError as error:
        raise InputError(*(f"--what-if {label}: {problem}" for problem in error.problems)) from None
    if (variant.zone, variant.currency) != (site.zone, site.currency):
        raise InputError(f"--what-if {label}: cannot change the time zone or the currency")
    return variant
