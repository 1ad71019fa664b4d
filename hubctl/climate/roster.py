"""Which equipment serves each zone."""

from collections import defaultdict
from typing import TYPE_CHECKING, cast
from weakref import WeakKeyDictionary

from hubctl.core.device import Order
from hubctl.core.site import Site

if TYPE_CHECKING:
    from hubctl.climate.equipment import Equipment

EQUIPMENT_ORDER = Order.LOAD + 5  # after the loads that warm a zone

_by_site: WeakKeyDictionary[Site, dict[str, list["Equipment"]]] = WeakKeyDictionary()


def equipment_of(site: Site, zone: str) -> list["Equipment"]:
    """In the profile's order."""
    if site not in _by_site:
        by_zone = _by_site[site] = defaultdict(list)
        for device in site.devices.values():
            if device.order == EQUIPMENT_ORDER:
                unit = cast("Equipment", device)
                by_zone[unit.zone].append(unit)
    return _by_site[site][zone]
