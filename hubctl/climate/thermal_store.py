"""A buffer of hot or chilled water."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

from hubctl.core.device import Command, Device, Order, State
from hubctl.core.hub import Hub, Rank
from hubctl.core.step import Step
from hubctl.core.wiring import Sensor, sensor
from hubctl.settings import setting, settings_class


@settings_class
class ThermalStore(Device):
    """A buffer tank. It takes up the difference between what the plant makes and what the pipes use."""

    order = Order.STORAGE
    shown = ("charge_pct",)
    drift: ClassVar[Mapping[str, float]] = {"charge_pct": 15.0}
    ramps = ("charge_pct",)

    capacity_kwh: float = setting("Between empty and full: 1.16 kWh for each m³ and K.", above=0)
    water: Literal["hot", "chilled"] = setting("What it holds.", "hot")
    loss_pct_per_h: float = setting("Share of its charge lost in an hour.", 0.5, low=0, high=50)
    usual_charge_pct: float = setting(
        "The baseline keeps this charge, a plan ends with it, and it is assumed without a reading or history.",
        50.0,
        low=0,
        high=100,
    )
    charge_sensor: Sensor | None = sensor(
        "Its charge; `scale` and `offset` turn a tank temperature into one.", "charge_pct", "%"
    )

    @property
    def balance(self) -> str:
        return "heat" if self.water == "hot" else "cooling"

    def _kept(self, hours: Any) -> Any:
        return (1 - self.loss_pct_per_h / 100) ** hours

    def _kw_to(self, step: Step, charge_pct: float) -> float:
        left_pct = min(max(step.before[self.name]["charge_pct"], 0.0), 100.0) * self._kept(step.hours)
        return float((charge_pct - left_pct) / 100 * self.capacity_kwh / step.hours)

    def offer_kw(self, step: Step, balance: str) -> float:
        return -self._kw_to(step, 0.0) if balance == self.balance else 0.0

    def room_kw(self, step: Step) -> float:
        return self._kw_to(step, 100.0)

    def refill_kw(self, step: Step) -> float:
        return self._kw_to(step, self.usual_charge_pct)

    def initial(self, step: Step) -> State:
        return {"charge_pct": self.usual_charge_pct}

    def formulate(self, hub: Hub) -> None:
        """stored[t] = kept * stored[t-1] + hours * inflow[t]"""
        kwh = self.capacity_kwh / 100
        stored = hub.variable(self, "stored_kwh", upper=self.capacity_kwh)
        before = stored.previous(min(max(hub.state(self)["charge_pct"], 0.0), 100.0) * kwh)
        hub.balances[self.balance].draw(self, (stored - before * self._kept(hub.hours)) / hub.hours)
        hub.goal(self, "usual_charge", stored[-1] >= self.usual_charge_pct * kwh, Rank.RESERVE)

    def advance(self, step: Step, state: State, command: Command) -> State:
        emptying_kw = self._kw_to(step, 0.0)
        inflow_kw = min(max(-step.flows[self.balance], emptying_kw), self.room_kw(step))
        step.flows[self.balance] += inflow_kw
        return {"charge_pct": 100 * (inflow_kw - emptying_kw) * step.hours / self.capacity_kwh}
