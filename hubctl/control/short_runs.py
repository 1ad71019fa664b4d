"""A run that is shorter than a cycle: one write starts it, and the relay's own timer ends it."""

from collections.abc import Mapping

from hubctl.control.duty import Duty
from hubctl.control.memory import OutputMemory
from hubctl.control.tracking import Tracked
from hubctl.control.wishes import Rank, Wish
from hubctl.core.step import MOMENT_H
from hubctl.site.wiring import Wiring


def time_short_runs(wiring: Wiring, tracked: Tracked, outputs: Mapping[str, OutputMemory], duty: Duty) -> None:
    """Only the device's own wish is changed. An override runs for as long as it lasts, on the usual lease."""
    for name, channel in wiring.channels.items():
        wish, device = tracked.wishes[name][0], channel.device.name
        if not channel.run_s or wish.rank is Rank.OVERRIDE or tracked.step is None:
            continue
        duty.waive(name)
        is_wanted = tracked.orders.commands[device].get(channel.command, 0.0) > 0 and channel.high > 0
        is_new_run = tracked.step.before[device]["since_start_h"] >= channel.run_s / 3600 - MOMENT_H
        is_under_way = outputs[name].run_ends_at is not None
        if is_wanted and (is_new_run or is_under_way):
            tracked.wishes[name][0] = Wish(1.0, wish.rank, wish.why, timed=True)
        else:
            tracked.wishes[name][0] = Wish(0.0, wish.rank, wish.why)
