"""What a profile's own figures say about each series that it uses."""

import math
from collections.abc import Mapping

from hubctl.series.fitting import Limits
from hubctl.settings import Settings, walk

_RATINGS = ("inverter_kw", "peak_kw", "electric_kw", "discharge_kw")  # of what supplies electricity
_LOADS = ("power_kw", "activity")


def series_limits(tables: Mapping[str, Settings]) -> dict[str, Limits]:
    """`tables` are the devices and sections, by their place in the profile."""
    limits: dict[str, Limits] = {}
    for place, table in tables.items():
        for key, spec, _, name in walk(table, place):
            if "unit" not in spec.metadata or not isinstance(name, str):
                continue
            known = limits.get(name, Limits())
            low, high = spec.metadata.get("low", -math.inf), spec.metadata.get("high", math.inf)
            known = known._replace(low=max(known.low, low), high=min(known.high, high))
            if key.removeprefix(f"{place}.") in _LOADS:
                most_kw, most_by = _supply(tables)
                known = known._replace(most_kw=most_kw, most_by=most_by, is_load=True)
            elif key == f"{place}.output_kw" and (rating := _rating(table)):
                known = known._replace(most_kw=getattr(table, rating), most_by=f"{place}.{rating}")
            elif getattr(table, "kwh_per_unit", 1) != 1:
                known = known._replace(is_per_kwh=False)
            limits[name] = known
    return limits


def _rating(table: Settings) -> str | None:
    return next((key for key in _RATINGS if isinstance(getattr(table, key, None), float)), None)


def _supply(tables: Mapping[str, Settings]) -> tuple[float, str]:
    """The most that the connection and the site's own sources can give together; infinite if that is not known."""
    limit_kw = getattr(tables.get("grid"), "import_limit_kw", None)
    has_unrated = any(hasattr(table, "output_kw") and not _rating(table) for table in tables.values())
    if not isinstance(limit_kw, float) or has_unrated:
        return math.inf, ""
    own_kw = sum(getattr(table, rating) for table in tables.values() if (rating := _rating(table)))
    return limit_kw + own_kw or math.inf, "grid.import_limit_kw" + (" and the site's own sources" if own_kw else "")
