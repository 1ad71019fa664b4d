"""The site behind the `farm_log` fixture, small enough to work out by hand.

A day's light is 4 h at 10 kW: from 02:00 at 0.10 as planned, or from 08:00 at 0.30 on its timer.
"""

MARKUP = "<img src=x onerror=alert(1)>\"'&</script>"
FORMULA = "=SUM(A1:A9)"
PRICES = [0.2] * 2 + [0.1] * 4 + [0.2] * 2 + [0.3] * 4 + [0.25] * 10 + [0.2] * 2
DEVICES = {
    MARKUP: {
        "kind": "grow_light",
        "power_kw": 10,
        "hours_per_day": 4,
        "timer": "08:00-12:00",
        "switch": "relays.relay1",
    },
    FORMULA: {"kind": "fixed_load", "power_kw": 1},
}
BASE_COST = 2 * sum(PRICES)
COST = BASE_COST + 40 * 0.1 + 20 * 0.2  # the override leaves the second day its last two hours
BASELINE_COST = BASE_COST + 2 * 40 * 0.3
