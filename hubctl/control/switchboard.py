"""The order and the moment of each write. Minimum times and interlocks are judged on read-back alone."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from hubctl.control.arbitration import lost_interlock
from hubctl.control.memory import OutputMemory
from hubctl.control.outputs import LONGEST_WAIT_S, note_answer, note_attempt, pause_left_s, run_left_s
from hubctl.control.wear import note_write, ration
from hubctl.control.wishes import Rank, Wish
from hubctl.site.wiring import Channel, Wiring


class Write(NamedTuple):
    channel: Channel
    wish: Wish
    not_before: float
    changes: bool  # whether the output is thought to have another value
    only_renews: bool = False  # its timer


class Answer(NamedTuple):
    """What came of a write."""

    applied: bool
    read_back: float | None = None  # as the point has it, before any inversion
    failure: str = ""  # there was no answer, so the outcome is not known


class Written(NamedTuple):
    """A write that is worth logging."""

    time: float
    channel: Channel
    wish: Wish
    ok: bool
    read_back: float | None


class Switchboard:
    """For one cycle. It hands out one write at a time, since each depends on what came of those before it."""

    def __init__(
        self,
        wiring: Wiring,
        outputs: Mapping[str, OutputMemory],
        known: Mapping[str, float | None],
        wishes: Mapping[str, Wish],
        cannot_wait: bool,
    ) -> None:
        self.wiring, self.outputs, self.wishes, self.cannot_wait = wiring, outputs, wishes, cannot_wait
        self.known = dict(known)  # each point's value, or None where it cannot be vouched for
        self.written: list[Written] = []
        self.problems: dict[str, str] = {}  # by point, as are those below
        self.waiting: dict[str, str] = {}  # why an output is not as wished
        self._failed: set[str] = set()  # in this cycle
        self._last_start: float | None = None
        self.now = 0.0

    def begin(self, now: float) -> None:
        self.now = now
        for output in self.outputs.values():
            output.touched_at = now

    def writes(self) -> Iterator[Write]:
        """Stops go first. A write that an interlock blocks is tried again after each one that goes out."""
        due = {name: wish for name in self.wiring.channels if (wish := self._due(name))}
        for name in self.wiring.channels:
            if name not in due:
                self.outputs[name].stop_put_off_at = None
                yield from self._renewal(name)
        pending = sorted(due, key=lambda name: due[name].value != 0)
        while ready := next((name for name in pending if not self._obstacle(name, due[name])), None):
            pending.remove(ready)
            yield self._write(ready, due[ready])
            for name, wish in self._newly_lost().items():
                due[name] = wish
                pending = [name, *(other for other in pending if other != name)]
        for name in pending:
            self.waiting[name] = self._obstacle(name, due[name])
            yield from self._renewal(name)

    def _due(self, name: str) -> Wish | None:
        channel, wish = self.wiring.channels[name], self.wishes[name]
        if wish.timed:  # started once: a second write would start its timer again
            return wish if self.outputs[name].run_ends_at is None else None
        if wish.value and self.outputs[name].run_ends_at is not None:
            return wish  # it is to stay on, so the lease must replace the short run's timer
        if self.known[name] is None or not channel.point.readable:
            return wish  # a board without read-back may have restarted, so it is told again
        exempt = wish.rank.is_safety or self.cannot_wait
        rationed = ration(channel, self.outputs[name], wish, exempt, self.now, self.wiring.site.zone)
        if rationed.waits:
            self.waiting[name] = rationed.waits
        if rationed.stuck:
            self.outputs[name].stuck_at = self.now
        return rationed.write

    def _newly_lost(self) -> dict[str, Wish]:
        """Stops for what a failed write has left without its partner, or beside a rival that would not stop."""
        stops = {}
        for name in self.wiring.channels if self._failed else ():
            if name in self._failed or not self.known[name]:
                continue
            stuck_rivals = [rival for rival in self.wiring.rivals[name] if rival in self._failed and self.known[rival]]
            why = (
                f"interlock: {stuck_rivals[0]} is on" if stuck_rivals else lost_interlock(self.wiring, name, self.known)
            )
            if why:
                for each in (name, *self.wiring.all_dependants[name]):
                    if self.known[each] and each not in self._failed:
                        stops[each] = Wish(0.0, Rank.INTERLOCK, why)
        return stops

    def _obstacle(self, name: str, wish: Wish) -> str:
        """Why a write cannot go out now."""
        wait_s = self._wait_s(name, wish)
        if wait_s > LONGEST_WAIT_S:
            return f"its minimum {'off' if wish.value else 'on'} time has {wait_s / 60:.0f} min to run"
        if wish.value and not self.known[name]:
            return self._obstacle_to_start(name)
        if not wish.value and self.known[name] != 0:
            return self._obstacle_to_stop(name, wish)
        return ""

    def _wait_s(self, name: str, wish: Wish) -> float:
        """What is left of a minimum time. Safety may cut a run short; nothing cuts a pause short."""
        channel, output = self.wiring.channels[name], self.outputs[name]
        if wish.value:
            return pause_left_s(channel, output, self.now)
        return 0.0 if wish.rank.cuts_a_run else run_left_s(channel, output, self.now)

    def _obstacle_to_start(self, name: str) -> str:
        channel = self.wiring.channels[name]
        if channel.point.is_switch and channel.point.readable and self.known[name] is None:
            return "its state cannot be read"
        for partner in channel.output.only_with:
            if not self.known[partner]:
                return f"interlock: {partner} is not on"
        for rival in self.wiring.rivals[name]:
            if self.known[rival] != 0:
                return f"interlock: {rival} is not known to be off"
        return ""

    def _obstacle_to_stop(self, name: str, wish: Wish) -> str:
        """A partner stops last, but it does stop.

        For a dependant that will not stop or cannot be read, it waits until that one's own timer has run out, or for
        one cycle if there is none. A stop for safety does not wait even that long.
        """
        output = self.outputs[name]
        for dependant in self._dependants_still_on(name):
            if dependant not in self._failed:
                return f"interlock: {dependant} still needs it"
            if wish.rank.cuts_a_run:
                continue
            if output.stop_put_off_at is None:
                output.stop_put_off_at = self.now
            needy = self.wiring.channels[dependant]
            patience_s = needy.lease_s if needy.has_timer else self.wiring.cycle_s
            if self.now + LONGEST_WAIT_S < output.stop_put_off_at + patience_s:
                return f"interlock: {dependant} may still be on"
        return ""

    def _dependants_still_on(self, name: str) -> Iterator[str]:
        """Of one that cannot be read, the last that was known counts."""
        for dependant in self.wiring.all_dependants[name]:
            if dependant in self.wiring.all_partners[name]:  # each needs the other, so neither can stop last
                continue
            value, output = self.known[dependant], self.outputs[dependant]
            if value or (value is None and (output.value != 0 or output.attempted)):
                yield dependant

    def abandoned(self) -> dict[str, str]:
        """Each dependant that may be on, and a partner of it that is off."""
        stopped = [name for name in self.wiring.channels if self.known[name] == 0]
        return {
            dependant: name
            for name in stopped
            for dependant in self._dependants_still_on(name)
            if self.outputs[dependant].value is not None
        }

    def _write(self, name: str, wish: Wish) -> Write:
        channel, output = self.wiring.channels[name], self.outputs[name]
        not_before = self.now + max(self._wait_s(name, wish), 0.0)
        if channel.point.is_switch and wish.value and not self.known[name]:
            if self._last_start is not None:
                not_before = max(not_before, self._last_start + self.wiring.control.stagger.seconds)
            self._last_start = not_before
        is_same = output.value is not None and channel.same(output.value, wish.value) and output.idle == wish.idle
        changes_timer = wish.timed or output.run_ends_at is not None
        return Write(channel, wish, not_before, changes=changes_timer or not is_same)

    def _renewal(self, name: str) -> Iterator[Write]:
        """Of the output as it stands, whatever is wished for it."""
        channel, output, value = self.wiring.channels[name], self.outputs[name], self.known[name]
        if value is None or value != channel.limited(value):
            return
        if channel.run_s and (value == 0 or output.run_ends_at is not None):
            return  # a renewal would lengthen the run; between runs it would only rewrite the board's saved timer
        is_handed_back = channel.hands_back and value == 0 and not output.idle
        if output.idle or (channel.lapses and not is_handed_back):
            wish = Wish(value, self.wishes[name].rank, self.wishes[name].why, output.idle)
            yield Write(channel, wish, self.now, changes=False, only_renews=True)

    def sending(self, write: Write, now: float) -> None:
        """To be remembered before the write goes out, in case this cycle does not live to see its answer."""
        self.now, output = now, self.outputs[write.channel.name]
        if write.changes:
            note_attempt(output, write.wish.value, now, unplanned=write.wish.rank.cuts_a_run)
        if not write.only_renews:
            note_write(write.channel, output, now)
            output.imposed = write.wish.rank.cuts_a_run
            if write.wish.value:
                output.run_ends_at = now + write.channel.run_s if write.wish.timed else None

    def answered(self, write: Write, answer: Answer, now: float) -> None:
        channel, name, output = write.channel, write.channel.name, self.outputs[write.channel.name]
        sent_at, self.now = self.now, now
        if answer.failure:
            self.problems[name] = answer.failure
        elif not answer.applied:
            told = "to hold idle" if write.wish.idle else channel.shown(write.wish.value)
            self.problems[name] = f"was told {told}, acknowledged it, and did not follow"
        if write.only_renews:
            if answer.applied:
                output.renewed_at = now
            return

        read_back = None if answer.read_back is None else channel.wire(answer.read_back)
        if answer.failure:
            self.known[name], output.attempted_at = None, now
        else:
            assumed = write.wish.value if answer.applied else output.value
            self.known[name] = assumed if read_back is None else read_back
            note_answer(output, self.known[name], write.wish.value if answer.applied else None, now)
        if self.known[name] == 0:
            output.run_ends_at = None
        elif write.wish.timed:
            output.run_ends_at = now + channel.run_s  # at the latest
        if answer.applied:
            output.stop_put_off_at, output.idle = None, write.wish.idle
        else:
            output.idle = output.idle and output.value == 0
            self._failed.add(name)
        if write.changes or not answer.applied:
            self.written.append(Written(sent_at, channel, write.wish, answer.applied, read_back))
