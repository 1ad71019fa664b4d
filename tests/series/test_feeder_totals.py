import pytest

from hubctl.errors import InputError
from hubctl.studies.feeder.tables import read_tables
from tests.series.cases import FOLDER

LOADS = (FOLDER / "feeder_loads_total_row.csv").read_text()


def load_of(folder, loads, end="mill"):
    (folder / "lines.csv").write_text(f"from,to,r_ohm,x_ohm\nsource,town,1,1\ntown,mill,1,1\nmill,{end} 2,1,1\n")
    (folder / "loads.csv").write_text(loads)
    return complex(read_tables(folder / "lines.csv", folder / "loads.csv", 11, None).load_kva.sum())


@pytest.mark.parametrize("label", ["Total", "TOTAAL:", "Grand total", "Summe", ""])
def test_a_total_row_is_no_load(tmp_path, label):
    assert load_of(tmp_path, LOADS.replace("Total", label)) == 800 + 300j


def test_a_bus_may_be_called_total_and_a_nameless_load_is_no_total(tmp_path):
    assert load_of(tmp_path, LOADS.replace("Total", "Total 2"), "Total") == 1600 + 600j
    with pytest.raises(InputError, match="line 4: bus is blank"):
        load_of(tmp_path, LOADS.replace("Total,800", ",50"))
