"""What a cycle logs of each device."""

from collections.abc import Container, Iterator

from hubctl.clock import iso
from hubctl.control.accounting import as_wired, given, live_step
from hubctl.control.memory import Memory
from hubctl.core.forecast import Forecast
from hubctl.core.step import by_plan
from hubctl.log.book import Row
from hubctl.site.hardware import Wiring

SHARES = ("on", "level")


def reading_rows(wiring: Wiring, forecast: Forecast, memory: Memory, seen: Container[str]) -> Iterator[Row]:
    """States as they are now; shares and modelled powers from now on, with the outputs as read back."""
    wired = as_wired(wiring, memory.commands, lambda name: memory.outputs[name].value)
    step = live_step(wiring.site, forecast, 0, memory.states, memory)
    step.run(given(memory.commands | wired, by_plan()), settle=False)
    read_back = {c.device.name for c in wiring.channels.values() if c.name in seen and c.command in SHARES}
    for name, device in wiring.site.devices.items():
        measured = memory.measured.get(name, {})
        for key in dict.fromkeys(("power_kw", *device.shown, *measured)):
            is_flow = key in SHARES or key.endswith(("_kw", "_price")) or key not in step.before[name]
            value = measured.get(key, (step.states if is_flow else step.before)[name].get(key))
            if value is not None:
                is_measured = key in measured or (key in SHARES and name in read_back)
                row = {"time": iso(step.start), "device": name, "name": key, "value": round(value, 4)}
                yield row | {"measured": int(is_measured)}
