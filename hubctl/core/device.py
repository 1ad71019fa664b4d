"""The interface of a device kind."""

from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from hubctl.core.wiring import Range
from hubctl.settings import Settings, settings_class

if TYPE_CHECKING:
    from hubctl.core.hub import Hub
    from hubctl.core.site import Site
    from hubctl.core.step import Step
    from hubctl.core.trace import Trace, Violation

State = dict[str, float]
"""All that is known of a device at an instant, with the mean `power_kw` of the step that led there."""
Command = dict[str, float]
"""What a device is told for one step."""
States = dict[str, State]
Commands = dict[str, Command]


class Order(IntEnum):
    """Devices are formulated and advanced in this order, so each sees the flows of those before it."""

    LOAD = 10
    ZONE = 20
    PLANT = 30
    STORAGE = 40
    METER = 50


class Hold(NamedTuple):
    """An override: the device's main command has this value until a time."""

    value: float
    until: int


@settings_class
class Device(Settings):
    """Settings, `formulate`, `advance` and `baseline` make a kind; the rest have defaults.

    A device holds no state. States and commands are plain dicts, which a method never changes in place.
    """

    order: ClassVar[int] = Order.LOAD
    main_command: ClassVar[str] = ""  # the command key that an override sets
    shown: ClassVar[tuple[str, ...]] = ()  # state keys for plans and the log, beside power_kw
    daily: ClassVar[tuple[str, ...]] = ()  # state keys that return to 0 at local midnight
    drift: ClassVar[Mapping[str, float]] = {}  # state key -> the distance from the plan that causes a re-plan
    ramps: ClassVar[tuple[str, ...]] = ()  # those of them that move at an even rate within a step
    swings: ClassVar[tuple[str, ...]] = ()  # those that a relay's bursts carry to and fro about the plan
    steers_whole_cycles: ClassVar[bool] = False  # on a relay, `steer` gets on or off in place of the plan's share
    waits: ClassVar[tuple[str, ...]] = ()  # state keys, in hours, that run on while the hub is down

    name: str

    def formulate(self, hub: "Hub") -> None:
        """Add whole blocks of variables and rows, the flows into balances, and the commands."""
        raise NotImplementedError

    def advance(self, step: "Step", state: State, command: Command) -> State:
        """The true physics over a step of any length, written apart from the matrices."""
        raise NotImplementedError

    def baseline(self, step: "Step", state: State) -> Command:
        """What a sensible timer or thermostat would do."""
        return {}

    def initial(self, step: "Step") -> State:
        """The state to assume where there is neither reading nor history."""
        return {}

    def couple(self, hub: "Hub") -> None:
        """Add rows that need the variables of devices later in the order."""

    def steer(self, step: "Step", state: State, command: Command) -> Command:
        """Fit a planned or fallback command to the state that there really is."""
        return command

    def settle(self, step: "Step") -> None:
        """Correct this step's command and state once every other flow but the meters' is known."""

    def fallback(self, step: "Step", state: State) -> Command:
        """The rule to run on without a plan."""
        return self.baseline(step, state)

    def blind(self, step: "Step", state: State) -> Command:
        """The command while a vital sensor is missing. Outputs that it leaves out go to their safe state."""
        return {}

    def corrected(self, state: State, measured: State, last: "Step") -> State:
        """The state once readings have had their say. `last` is the one cycle since those before."""
        return state | measured

    def correction_k_h(self, state: State) -> float:
        """How much of its temperature's movement the model owes to past readings."""
        return 0.0

    def alike_for_baseline(self, baseline: State, predicted: State, corrected: State) -> State:
        """The baseline's state, given what the readings showed the model to have missed."""
        return baseline

    def out_of_band(self, state: State) -> bool:
        """Whether a state counts towards the hours out of band."""
        return False

    def alarm_delay_s(self, site: "Site", key: str, too_high: bool) -> int:
        """For how long a reading may be well beyond a limit."""
        return 600

    def within_the_fuse(self, step: "Step", command: Command) -> Command:
        """An override's command, turned down if it would pass the import limit."""
        return command

    def least_running(self, command: str) -> float:
        """How far a command can be turned down without stopping the device."""
        return 0.0

    def largest_leap(self, key: str, hours: float) -> float | None:
        """How far a reading can truly move in some time. None leaves that to its unit."""
        return None

    def knows_its_weather(self, step: "Step") -> bool:
        """Whether the model would see a change in what drives its temperature."""
        return True

    def surprised(self, state: State) -> State:
        """The state after a start or stop that nobody planned: a hand, or a board's restart."""
        return state

    def review(self, trace: "Trace") -> Iterable["Violation"]:
        """The goals that a replay missed."""
        return ()

    def reason(self, trace: "Trace", index: int) -> str:
        """A few words on what the device needs, to explain a step."""
        return ""

    def holding(self, value: float) -> Command:
        """The whole command for an override."""
        return {self.main_command: value}

    def range(self, command: str) -> Range:
        return Range()

    def conflicts(self, site: "Site") -> Iterable[tuple[str, str]]:
        """(key, message) for each setting that does not fit the rest of the site."""
        return ()

    def doubts(self, site: "Site") -> Iterable[tuple[str, str]]:
        """(key, message) for each setting that is allowed, but probably not meant."""
        return ()

    def parts(self) -> Iterable["Device"]:
        """The independent devices that this table stands for."""
        return (self,)

    @property
    def relies_on(self) -> tuple[str, ...]:
        """The devices whose vital sensors this one needs."""
        return (self.name,)

    @property
    def needs_whole_days(self) -> bool:
        """Whether a horizon must run on to midnight, lest tomorrow's quota look free."""
        return bool(self.daily)

    @property
    def known_habit(self) -> bool:
        """Whether the profile says how the device ran before hubctl, so that today's past can be assumed."""
        return False
