import numpy as np
import pytest

from hubctl.studies.feeder.timers import with_lights_from
from tests.studies.feeder import small
from tests.studies.feeder.oracles import newton
from tests.studies.feeder.test_command import answer, feeder

LINES = [(*line, 0, 1) for line in small.LINES]


def co2_kg(lit):
    drawn = np.outer(small.SHAPE, small.LOADS) + small.at_far(small.LIGHT * np.array(lit) - small.SUN)
    return 1000 * small.CARBON @ [newton(3, LINES, each)[1].real for each in drawn]


def test_the_saving_is_given_against_each_setting_of_the_timers(tmp_path):
    changes = ["network.min_voltage_pu=0.8", "food.lights_from_h=[22, 21]"]
    rows = answer(study := small.write(tmp_path), changes=changes)["against_timers"]
    none, best, *later = map(co2_kg, ([0, 0, 0, 0], [1, 1, 0, 0], [0, 1, 1, 0], [0, 0, 1, 1]))
    saved = [100 * (fixed - best) / (fixed - none) for fixed in (best, *later)]
    assert [row["lights_from_h"] for row in rows] == [None, 21, 22]
    assert [row["saving_pct"] for row in rows] == pytest.approx(saved, abs=1e-3)
    shown = feeder(study, changes=changes).stdout
    assert f"saves 0 to {saved[2]:.0f} % of the farms' CO2" in shown and "against lights from 21:00" in shown


def test_a_farms_timers_move_together_and_a_light_with_windows_stays(tmp_path):
    lights = {"second": 'timer = "21:00-22:00"', "bound": 'timer = "20:00-21:00"\nwindows = "20:00-21:00"'}
    more = "".join(
        f'[devices.{n}]\nkind = "grow_light"\npower_kw = 1\nhours_per_day = 1\n{k}\n' for n, k in lights.items()
    )
    (tmp_path / "farm.toml").write_text(small.FARM + more)
    (farm,) = with_lights_from(small.case(tmp_path), 22).members
    on = [farm.trace.column(name, "on").tolist() for name in ("lights", "second", "bound")]
    assert on == [[0, 0, 1, 1], [0, 0, 0, 1], [1, 0, 0, 0]]


def test_a_light_without_a_timer_runs_once_from_the_hour(tmp_path):
    (tmp_path / "farm.toml").write_text(small.FARM.replace('timer = "20:00-22:00"', ""))
    (farm,) = with_lights_from(small.case(tmp_path), 21).members
    assert farm.trace.column("lights", "on").tolist() == [0, 1, 1, 0]
