"""Hold a battery, force it, or leave it to its inverter, where a set point of 0 means "follow the load yourself"."""

from collections.abc import Container

from hubctl.control.tracking import METER_NOISE_KW, Tracked
from hubctl.control.wishes import Rank, Wish
from hubctl.site.wiring import Channel, Wiring


def fit_to_inverters(wiring: Wiring, tracked: Tracked, blind: Container[str]) -> None:
    """Only the device's own wish is changed. The safe state is always the hand-back."""
    for name, channel in wiring.channels.items():
        if not channel.hands_back:
            continue
        wish = tracked.wishes[name][0]
        is_override = wish.rank is Rank.OVERRIDE
        if channel.device.name in blind and not is_override:
            continue
        if channel.same(wish.value, 0.0):
            tracked.wishes[name][0] = wish._replace(value=0.0, idle=channel.point.can_idle)
        elif not is_override and _inverter_would_do_it(wiring, channel, tracked):
            tracked.wishes[name][0] = Wish(0.0, wish.rank, wish.why)


def _inverter_would_do_it(wiring: Wiring, channel: Channel, tracked: Tracked) -> bool:
    """By itself an inverter keeps the meter at 0. It knows nothing of a min, a max or another battery."""
    if channel.output.min is not None or channel.output.max is not None:
        return False
    if sum(type(device) is type(channel.device) for device in wiring.site.devices.values()) > 1:
        return False
    return tracked.step is not None and abs(tracked.step.net_kw) <= METER_NOISE_KW
