"""What each rule wants of an output, and which rule comes first."""

from enum import IntEnum
from typing import NamedTuple


class Rank(IntEnum):
    """The lower wins. An output's min, max and min_off are above them all."""

    INTERLOCK = 0  # a partner is lost, or a rival is on
    SAFE = 1
    GUARD = 2
    FUSE = 3
    OVERRIDE = 4
    CAP = 5
    PLAN = 6
    BASELINE = 7

    @property
    def cuts_a_run(self) -> bool:
        """Whether a stop of this rank need not wait out min_on. Shedding does wait."""
        return self in (Rank.INTERLOCK, Rank.SAFE, Rank.GUARD, Rank.OVERRIDE)

    @property
    def is_safety(self) -> bool:
        """Whether a write of this rank is exempt from the dead band and from writes_per_day."""
        return self <= Rank.OVERRIDE


class Wish(NamedTuple):
    """A value in the point's unit. For an interlock, anything but 0 is on."""

    value: float
    rank: Rank
    why: str
    idle: bool = False  # hold a battery at 0, where a plain 0 hands it back to its inverter
    timed: bool = False  # on for one short run, which the relay's own timer ends
