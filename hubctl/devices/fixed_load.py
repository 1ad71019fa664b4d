from hubctl.core.device import Command, Device, State
from hubctl.core.hub import Hub
from hubctl.core.step import Step
from hubctl.settings import Quantity, setting, settings_class


@settings_class
class FixedLoad(Device):
    """Use that cannot be moved."""

    power_kw: Quantity = setting("Power drawn.", low=0, unit="kW")

    def formulate(self, hub: Hub) -> None:
        hub.electricity.draw(self, hub.series(self.power_kw))

    def advance(self, step: Step, state: State, command: Command) -> State:
        step.draw(power := step.value(self.power_kw))
        return {"power_kw": power}
