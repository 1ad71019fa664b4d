"""Spare registers that wear: no repeats, no small steps, and a budget of writes."""

from typing import NamedTuple
from zoneinfo import ZoneInfo

from hubctl.clock import DAY, HOUR, local, midnight
from hubctl.control.memory import OutputMemory
from hubctl.control.wishes import Wish
from hubctl.site.wiring import Channel

BURST_S = 4 * HOUR  # writes that were saved up are spent no faster than the budget's share for this long
LONGEST_STUCK_S = HOUR  # a set point meant for one hour must not stand for several


class Ration(NamedTuple):
    write: Wish | None
    waits: str = ""  # why the wish is put off
    stuck: bool = False  # the set point would be wrong for too long


def ration(channel: Channel, output: OutputMemory, wish: Wish, exempt: bool, now: float, zone: ZoneInfo) -> Ration:
    """The write to make for a wish, if any.

    The budget divides the local day into turns, and each turn has one write. A turn can use writes that earlier
    ones left, but never those of later ones: the dearest hour of the evening always has its own. So writes for
    safety may come on top of the budget.
    """
    if output.value is None:
        return Ration(wish)
    if _has(channel, output, wish.value, wish.idle):
        return Ration(None)
    begins_a_hold = wish.idle and output.value == 0  # of a battery that was handed back; no forced power goes on
    starts_or_stops = channel.is_share and not (output.value and wish.value)
    out_of_limits = output.value != channel.limited(output.value)
    ends_up_safe = wish.value == channel.safe and not begins_a_hold
    if exempt or output.imposed or ends_up_safe or starts_or_stops or out_of_limits:
        return Ration(wish)
    if abs(wish.value - output.value) < channel.deadband and not begins_a_hold:
        return Ration(None)
    if not channel.point.stored:
        return Ration(wish)

    day_began = midnight(now, zone)
    turns_begun = _turns_begun(channel, now - day_began)
    next_turn = day_began + turns_begun * channel.turn_s
    budget = channel.output.writes_per_day
    turn_is_unused = not _count(output, since=next_turn - channel.turn_s)
    has_saved = _count(output, since=day_began) < min(budget * turns_begun * channel.turn_s // DAY, budget)
    may_burst = _count(output, since=now - BURST_S) < budget * BURST_S / DAY
    if turn_is_unused or (has_saved and may_burst):
        return Ration(wish)

    waits = f"writes_per_day allows no write before {local(next_turn, zone, '%H:%M')}"
    if channel.planned_in_turns or next_turn - now <= LONGEST_STUCK_S:
        return Ration(None, waits)
    if channel.low < channel.safe < channel.high and not _has(channel, output, channel.safe):
        return Ration(Wish(channel.safe, wish.rank, "safe value: writes_per_day is spent"), waits, stuck=True)
    return Ration(None, waits, stuck=True)


def shortage(channel: Channel, output: OutputMemory, now: float, zone: ZoneInfo) -> str:
    """How the budget fails to stretch to what control needs, if it does."""
    budget, day_began = channel.output.writes_per_day, midnight(now, zone)
    if output.stuck_at is not None and 0 <= now - output.stuck_at < DAY:
        return f"cannot follow control on its {budget} writes_per_day, and at times stands wrong for over an hour"
    turns_begun = _turns_begun(channel, now - day_began)  # a day of 25 hours has a turn more
    if not channel.point.is_switch and _count(output, since=day_began) > max(budget, turns_begun):
        return f"has spent its {budget} writes_per_day, and writes for safety have come on top"
    return ""


def note_write(channel: Channel, output: OutputMemory, now: float) -> None:
    if channel.point.stored:
        output.writes = [*(written for written in output.writes if written > now - DAY - HOUR), now]


def _has(channel: Channel, output: OutputMemory, value: float, idle: bool = False) -> bool:
    """Whether it has a value, or was told it and rounded it."""
    if value == 0 and output.idle != idle:
        return False
    return output.asked == value or (output.value is not None and channel.same(output.value, value))


def _turns_begun(channel: Channel, into_day_s: float) -> int:
    return int(into_day_s) // channel.turn_s + 1


def _count(output: OutputMemory, since: float) -> int:
    return sum(written >= since for written in output.writes)
