"""The one way from a share of full output to whole cycles on and off that add up to it."""

from collections.abc import Mapping

from hubctl.control.memory import OutputMemory
from hubctl.site.wiring import Wiring

WHOLE = 1e-6  # a share this near to 0 or 1 is simply off or on


class Duty:
    """For one cycle. `owed_s` has the on time that each relay is behind by."""

    def __init__(self, wiring: Wiring, owed_s: dict[str, float]) -> None:
        self.wiring, self.owed_s = wiring, owed_s
        self._shares: dict[str, float] = {}

    def state_for(self, relay: str, share: float) -> float:
        """On whenever that brings the time given nearer to the time owed."""
        if WHOLE < share < 1 - WHOLE:
            self._shares[relay] = share
            share += self.owed_s.get(relay, 0.0) / self.wiring.cycle_s
        return float(share >= 0.5)

    def waive(self, relay: str) -> None:
        """Something that outranks the share has the relay, so no time is owed either way."""
        self._shares.pop(relay, None)

    def count(self, outputs: Mapping[str, OutputMemory]) -> None:
        """Add this cycle, as the relays really stand. No more is owed than one whole run and pause."""
        cycle_s, owed_before_s = self.wiring.cycle_s, dict(self.owed_s)
        self.owed_s.clear()
        for relay, share in self._shares.items():
            channel = self.wiring.channels[relay]
            most_s = channel.min_on_s + channel.min_off_s + cycle_s
            owed_s = owed_before_s.get(relay, 0.0) + (share - (outputs[relay].value or 0.0)) * cycle_s
            self.owed_s[relay] = min(max(owed_s, -most_s), most_s)
