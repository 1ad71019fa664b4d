"""What one cycle leaves for the next. Each part is changed by one module, which its comment names."""

from dataclasses import dataclass, field
from typing import Any

from hubctl.core.device import Commands, Hold, States
from hubctl.core.site import Site


@dataclass
class Leap:
    """A leap of the clock into the future, which may yet prove false."""

    time: int  # of the last cycle before it
    to: int
    by: float


@dataclass
class ClockMemory:
    """The clocks at the last cycle."""

    time: int | None = None  # on the minute, by the clock or by our own reckoning
    cycle_s: int = 300
    exact: float = 0.0  # the same, to the second
    wall: float = 0.0
    ticks: float = 0.0
    boot: str = ""
    trusted: float = 0.0  # the latest wall time that was believed
    leap: Leap | None = None


@dataclass
class SensorMemory:
    """One point's recent readings."""

    value: float  # the latest
    unchanged_since: int
    believed: float  # the latest that was believed
    believed_at: int
    doubted: int = 0  # readings in a row that were not


@dataclass
class ModelError:
    """How fast a measured temperature runs away from the model, were that left to itself."""

    drift_k_h: float = 0.0  # lately
    usual_k_h: float = 0.0  # the root mean square of that, over about a day
    evidence_h: float = 0.0  # for how long the two have been compared
    blind_h: float = 0.0  # since they last were


@dataclass
class Estimate:
    """What the site is taken to be doing."""

    states: States = field(default_factory=dict)
    measured: States = field(default_factory=dict)  # the last cycle's readings that were believed
    unexplained_kw: float | None = None  # the meter's reading less the model's
    errors: dict[str, ModelError] = field(default_factory=dict)  # by device
    before_leap: States = field(default_factory=dict)


@dataclass
class MeterMemory:
    standing_kw: float = 0.0  # a slow mean of the load that the model does not explain
    others_kw: float = 0.0  # that load at the last reading, if above 0
    silent_h: float = 0.0  # since then
    last_kw: float | None = None  # the reading
    switched_kw: float = 0.0  # what the devices with outputs drew then
    verdicts: list[str | None] = field(default_factory=list)  # on the last few switchings; None for neither way
    fault: str = ""  # why it is not believed


@dataclass
class PlanMemory:
    unfit: str = ""  # why the last plan must not be followed, until there is a new one
    drifting_since: int | None = None


@dataclass
class Rest:
    """A load that was shed."""

    until: int
    times: int  # in a row
    for_fuse: bool = True  # or else for a cap


@dataclass
class Orders:
    """What each device was told, in force until the next cycle."""

    commands: Commands = field(default_factory=dict)
    why: dict[str, str] = field(default_factory=dict)
    handed_back: list[str] = field(default_factory=list)  # outputs left in their safe state for want of a reading


@dataclass
class OutputMemory:
    """What is known of one output."""

    value: float | None = None  # as last known; 1 means that the load runs
    changed_at: float = 0.0
    renewed_at: float | None = None  # when the hardware's timer was last armed
    touched_at: float = 0.0  # when a cycle last set out to write or renew, whatever came of it
    attempted: float | None = None  # the value of a write whose outcome is not known
    attempted_at: float = 0.0
    asked: float | None = None  # the last set point written, which the device may have rounded to `value`
    writes: list[float] = field(default_factory=list)  # the times of recent ones, to a register that wears
    stuck_at: float | None = None  # when writes_per_day last left it wrong for too long
    imposed: bool = False  # its value is from a guard, an override or the safe state
    unplanned: bool = False  # it was started by hand, by an override or by a guard
    presumed: bool = False  # `value` is what its timer should have done; it could not be read
    stop_put_off_at: float | None = None  # for a dependant that would not stop
    run_ends_at: float | None = None  # when its own timer ends a short run that is, or may be, under way
    idle: bool = False  # a battery is held at 0, and not handed back to its inverter


@dataclass
class StandingAlarm:
    message: str
    device: str | None
    time: str


@dataclass
class ProfileRecord:
    """All that is needed to load a profile again, whatever has become of its files."""

    path: str
    text: str
    changes: list[str]
    maps: dict[str, str] | None = None  # the user's own register maps; None where they were not kept


@dataclass
class DroppedOutput:
    point: str
    profile: ProfileRecord


@dataclass
class Profiles:
    last_good: ProfileRecord | None = None
    dropped: list[DroppedOutput] = field(default_factory=list)  # outputs of old profiles, not yet safe


@dataclass
class Keeping:
    identity: str = ""  # tells one log's memory from another's
    sequence: int = 0  # tells which of two copies is the later
    history_lost: bool = False  # so nobody knows when the outputs last changed
    tidied_day: int = 0


@dataclass
class Unsent:
    way: str
    body: dict[str, Any]


@dataclass
class Memory:
    """Only an edit of the profile reaches into the parts of others: see live.handover."""

    clock: ClockMemory = field(default_factory=ClockMemory)  # timing
    sensors: dict[str, SensorMemory] = field(default_factory=dict)  # validation
    estimate: Estimate = field(default_factory=Estimate)  # estimation
    meter: MeterMemory = field(default_factory=MeterMemory)  # meter
    plan: PlanMemory = field(default_factory=PlanMemory)  # choice
    guards: dict[str, float] = field(default_factory=dict)  # guards: the value that each is forcing
    shed: dict[str, Rest] = field(default_factory=dict)  # shedding
    owed_s: dict[str, float] = field(default_factory=dict)  # duty: the on time that each relay is behind by
    orders: Orders = field(default_factory=Orders)  # controller
    outputs: dict[str, OutputMemory] = field(default_factory=dict)  # outputs
    strayed: dict[str, int] = field(default_factory=dict)  # watch: readings beyond their limits, and since when
    turning: dict[str, int] = field(default_factory=dict)  # watched: since when each alarm is about to begin or end
    alarms: dict[str, StandingAlarm] = field(default_factory=dict)  # alarms, by topic
    holds: dict[str, Hold] = field(default_factory=dict)  # the override command
    baseline: States = field(default_factory=dict)  # live.books
    usual: dict[str, dict[str, float]] = field(default_factory=dict)  # live.forecasts: each series by hour of day
    profiles: Profiles = field(default_factory=Profiles)  # live.last_good and live.handover
    keeping: Keeping = field(default_factory=Keeping)  # live.keeper
    unsent: list[Unsent] = field(default_factory=list)  # live.notify

    @property
    def idle(self) -> set[str]:
        """The outputs that hold a battery at 0."""
        return {name for name, output in self.outputs.items() if output.idle}

    def active_holds(self, site: Site, now: int) -> dict[str, Hold]:
        """The overrides in force, on devices that the profile still has."""
        return {
            name: hold
            for name, hold in self.holds.items()
            if hold.until > now and name in site.devices and site.devices[name].main_command
        }
