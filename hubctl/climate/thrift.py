"""No equipment runs for the model's sake. Where a sensor shows the plan's climate without it, it is turned down."""

from hubctl.climate.air import Air, Course
from hubctl.climate.bands import HUMIDITY, PLAY, TEMP, Band
from hubctl.climate.model_error import SPREAD
from hubctl.climate.regulator import IDLE, Lever
from hubctl.core.device import Command
from hubctl.core.step import Step

NEAR_ENOUGH_K = 0.1
FAR_BELOW_PCT = 8.0
UNRELIABLE_PCT = 1.0  # of the model's humidity, one cycle ahead


def is_dry_enough(step: Step, air: Air, band: Band) -> bool:
    """Whether the sensor shows the air far below its humidity limit, while the model keeps missing that humidity."""
    measured_pct = step.measured.get(air.zone.name, {}).get("rh_pct")
    if measured_pct is None or step.before[air.zone.name].get(SPREAD[HUMIDITY], 0.0) <= UNRELIABLE_PCT:
        return False
    return measured_pct < band.edges(HUMIDITY, air.temp_c)[1] - FAR_BELOW_PCT


def turn_down_needless(
    step: Step, air: Air, levers: list[Lever], direct: list[Lever], band: Band, aim: Command
) -> None:
    """`direct` are the levers whose levels are ours to set, and `aim` is the plan's climate for the end of its step.

    The regulator then adds whatever the band needs.
    """
    measured = step.measured.get(air.zone.name, {})
    if "temp_c" not in measured:
        return
    share_left = max(0.0, 1 - (step.into_slot_h + step.hours) / step.site.plan.step.hours)
    on_course_c = aim["temp_c"] + share_left * (aim.get("from_c", aim["temp_c"]) - aim["temp_c"])
    targets_c = {1: max(aim["temp_c"], on_course_c), -1: min(aim["temp_c"], on_course_c)}
    at_humidity_limit = "rh_pct" in aim and aim["rh_pct"] > band.edges(HUMIDITY, aim["temp_c"])[1] - PLAY[HUMIDITY]
    vents_for_nothing = (
        is_dry_enough(step, air, band)
        and aim.get("rh_pct", 0.0) > band.edges(HUMIDITY, aim["temp_c"])[1] - FAR_BELOW_PCT  # so it vents to dry
        and not any(lever.side == (TEMP, -1) for lever in levers)  # and spares no cooler by it
    )
    running = [lever for lever in direct if lever.level > max(IDLE, lever.least)]
    for lever in running:
        is_vent = bool(lever.effect.air_t_h)
        if is_vent and vents_for_nothing:
            lever.level = lever.least
        elif "rh_pct" in measured and (lever.side == (HUMIDITY, -1) or (is_vent and at_humidity_limit)):
            _only_until(air, levers, lever, HUMIDITY, aim["rh_pct"], direction=-1)
        elif "rh_pct" in measured and lever.side == (HUMIDITY, 1) and aim["rh_pct"] < band.rh_min_pct + PLAY[HUMIDITY]:
            _only_until(air, levers, lever, HUMIDITY, aim["rh_pct"], direction=1)
        elif is_vent:
            _only_until(air, levers, lever, TEMP, targets_c[-1] - NEAR_ENOUGH_K, direction=-1)
    for lever in running:
        if lever.side and lever.side[0] == TEMP:
            direction = lever.side[1]
            _only_until(air, levers, lever, TEMP, targets_c[direction] + direction * NEAR_ENOUGH_K, direction)


def _only_until(air: Air, levers: list[Lever], lever: Lever, quantity: int, target: float, direction: int) -> None:
    """Turn a lever down as far as the air still reaches a target. An on/off one stops only if not needed at all."""

    def beyond(level: float) -> float:
        running = [(level if each is lever else each.level, each.effect) for each in levers]
        return direction * (Course(air, running).end(unbounded=True)[quantity] - target)

    without = beyond(lever.least)
    if without >= 0:
        lever.level = lever.least
    elif not lever.whole and (with_it := beyond(lever.level)) > 0:
        lever.level = lever.least + (lever.level - lever.least) * -without / (with_it - without)
