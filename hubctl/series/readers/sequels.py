"""Tables that go on where another leaves off, in another unit or zone."""

from collections.abc import Callable

import numpy as np

from hubctl.errors import InputError
from hubctl.series.readers.blocks import TITLE
from hubctl.series.readers.cells import plain
from hubctl.series.readers.choice import Offer
from hubctl.series.readers.layout import Part
from hubctl.series.readers.preamble import units_named
from hubctl.series.readers.time_notes import zone_named
from hubctl.series.timegrid import Ints
from hubctl.series.units import dimension, parse_unit


def sequels_of(parts: list[Part], offers: list[Offer], times_of: Callable[[int], Ints]) -> dict[int, int]:
    """For each such table the first of its kind. Tables that share a time are different series."""
    columns: dict[int, list[Offer]] = {}
    for offer in offers:
        if offer.name != TITLE:
            columns.setdefault(offer.part, []).append(offer)
    kinds: dict[object, dict[int, object]] = {}
    for part, own in columns.items():
        above = parts[part].table.above
        said = (tuple(parse_unit(offer.unit) for offer in own), units_named(above), zone_named(above))
        kinds.setdefault(tuple(map(_without_scale, own)), {})[part] = said
    sequels: dict[int, int] = {}
    for alike in kinds.values():
        if len(set(alike.values())) > 1 and _are_apart(list(alike), times_of):
            first, *later = alike
            sequels |= dict.fromkeys(later, first)
    return sequels


def _without_scale(offer: Offer) -> tuple[int, str, str]:
    unit = parse_unit(offer.unit)
    return offer.column, plain(offer.name).removesuffix(plain(offer.unit)), dimension(unit) if unit else ""


def _are_apart(parts: list[int], times_of: Callable[[int], Ints]) -> bool:
    try:
        times = np.concatenate([np.unique(times_of(part)) for part in parts])
    except InputError:  # which is raised again if that table is the one chosen
        return False
    return len(np.unique(times)) == len(times)
