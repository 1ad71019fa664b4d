"""Carry a switchboard's writes to hardware, be it real or in memory. Nothing is decided here."""

from collections.abc import Callable
from typing import Protocol

from firmware_bridge import BridgeError, NotApplied
from hubctl.control.switchboard import Answer, Switchboard, Write
from hubctl.control.timing import Clock, Timing


class Hardware(Protocol):
    """The part of `firmware_bridge.Bridge` that switches."""

    def write(self, name: str, value: float, *, safe: float | None, hold_s: float | None) -> float | None: ...

    def renew(self, name: str, value: float, *, safe: float, hold_s: float | None) -> None: ...

    def idle(self, name: str, *, hold_s: float | None) -> None: ...


def drive(
    board: Switchboard, hardware: Hardware, clock: Clock, timing: Timing, remember: Callable[[], None] = lambda: None
) -> None:
    """`remember` is called before anything can change, to put the memory where it outlives this process."""
    board.begin(timing.by(clock))
    remember()
    for write in board.writes():
        if (wait_s := write.not_before - timing.by(clock)) > 0:
            clock.sleep(wait_s)
        board.sending(write, timing.by(clock))
        if write.changes:
            remember()
        answer = _send(hardware, write)
        board.answered(write, answer, timing.by(clock))


def _send(hardware: Hardware, write: Write) -> Answer:
    channel = write.channel
    value, safe = channel.wire(write.wish.value), channel.wire(channel.safe)
    hold_s = channel.run_s if write.wish.timed else channel.lease_s or None
    try:
        if write.wish.idle:  # the same call begins a hold and renews it
            hardware.idle(channel.name, hold_s=hold_s)
            return Answer(applied=True, read_back=0.0)
        if write.only_renews:
            hardware.renew(channel.name, value, safe=safe, hold_s=hold_s)
            return Answer(applied=True)
        read_back = hardware.write(channel.name, value, safe=safe if hold_s else None, hold_s=hold_s)
        return Answer(applied=True, read_back=read_back)
    except NotApplied as error:
        return Answer(applied=False, read_back=error.read_back)
    except BridgeError as error:
        return Answer(applied=False, failure=str(error).removeprefix(f"{channel.name}: "))
