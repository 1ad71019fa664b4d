"""What is worth an alarm: in the readings, whichever rule is in control; in the hardware; and in the plan."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from hubctl.control.alarms import Alarm
from hubctl.control.choice import Choice
from hubctl.control.memory import Memory
from hubctl.core.forecast import Forecast
from hubctl.site.hardware import Wiring

PATIENCE_S = 600
# A reading, the state keys of its limits, how far beyond them is worth an alarm, and its unit.
_WATCHED = (
    ("temp_c", "temp_min_c", "temp_max_c", 1.0, "°C"),
    ("rh_pct", "rh_min_pct", "rh_max_pct", 7.0, "% RH"),
    ("co2_ppm", "co2_min_ppm", "co2_max_ppm", 300.0, "ppm"),
)


def stray_readings(memory: Memory, now: int) -> Iterator[tuple[str, Alarm]]:
    """An alarm stands from ten minutes well beyond a limit until the reading is half of that way back."""
    before, memory.strayed = memory.strayed, {}
    for name, measured in memory.measured.items():
        state = memory.states.get(name, {})
        for key, low_key, high_key, play, unit in (watched for watched in _WATCHED if watched[0] in measured):
            topic, value = f"reading:{name}:{key}", measured[key]
            low, high = state.get(low_key, -math.inf), state.get(high_key, math.inf)
            if name not in memory.holds and max(low - value, value - high) > play / (1 + (topic in memory.alarms)):
                since = memory.strayed[topic] = min(before.get(topic, now), now)
                if now - since >= PATIENCE_S:
                    limit = f"below its minimum of {low:g}" if value < low else f"above its maximum of {high:g}"
                    yield (topic, Alarm(f"{name} measures {value:.4g} {unit}, {limit}; check its equipment", name))


def point_alarms(problems: Mapping[str, str]) -> Iterator[tuple[str, Alarm]]:
    """One alarm for a unit, however many of its points it takes with it."""
    by_unit: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name, problem in problems.items():
        by_unit[name.partition(".")[0]][problem].append(name)
    for unit, found in by_unit.items():
        yield f"hardware:{unit}", Alarm("; ".join(f"{', '.join(names)}: {why}" for why, names in found.items()))


def plan_alarms(wiring: Wiring, choice: Choice, forecast: Forecast, made_up: Sequence[str]) -> dict[str, Alarm]:
    alarms = {f"plan:{choice.source}": Alarm(choice.failure)} if choice.failure else {}
    links = (wiring.site.hardware[name.partition(".")[0]].link for name in wiring.channels)
    if made_up and not all(link.startswith("tcp://127.") for link in links):
        alarms["made_up"] = Alarm(f"real outputs follow made-up series: replace {', '.join(made_up)}")
    for missed in choice.missed_goals():
        topic = f"goal:{missed['device']}:{missed['goal']}"
        alarms.setdefault(topic, Alarm(f"{missed['device']} {missed['message']}", missed["device"]))
    for name, estimated in forecast.estimated.items():
        if estimated[0]:
            alarms[f"series:{name}"] = Alarm(f"series.{name} has no data for now; it is estimated from recent days")
    return alarms
