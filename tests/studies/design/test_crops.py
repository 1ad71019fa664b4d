import pytest

from hubctl.errors import InputError
from hubctl.studies.design.crops import BUNDLED_TABLE, Crop, Farms, contenders, offered_crops, read_crops

HEAD = "crop,condition,yield_kg_per_ha,price_per_kg,nee_kg_co2_per_ha,insulation_pct,capital_per_ha,"
HEAD += "fertiliser_per_ha,water_per_ha,energy_per_ha,labour_per_ha\n"
ROW = "basil,open,9000,2.5,-1200,4,1000,1,2,3,4\n"
BASIL = Crop("basil", "open", 9000, 2.5, 1000, 10, -1200, 4, "")


def read(folder, text, encoding="utf-8"):
    (folder / "crops.csv").write_text(text, encoding)
    return read_crops(folder / "crops.csv")


def test_the_bundled_table_is_whole_and_marks_what_is_assumed():
    crops = read_crops(BUNDLED_TABLE)
    assert (len(crops), len({crop.name for crop in crops}), len({crop.condition for crop in crops})) == (
        70,
        7,
        10,
    )
    assert [crop.name for crop in crops if crop.assumed] == ["broccoli"] + ["radish"] * 10
    assert crops[0] == Crop("lettuce", "open air", 117_288, 0.62, 120_000, 107_930, -1_666, 4, "")


def test_no_crop_that_is_left_out_could_have_been_best():
    crops = read_crops(BUNDLED_TABLE)
    kept = contenders(crops, 0.1)
    assert len(kept) < 15
    for carbon_price in (0, 0.1, 1, 5, 10, 30, 1000):
        for insulation_worth in (0, 1e5):
            scores = {
                c: c.net_cost_per_ha(0.1) + carbon_price * c.co2_kg_per_ha - insulation_worth * c.insulation_pct
                for c in crops
            }
            assert min(scores, key=scores.get) in kept


def test_a_table_from_a_european_spreadsheet_reads_like_a_clean_one(tmp_path):
    head = HEAD.replace(",", ";").replace("_", " ").replace("labour", "labor").title()
    assert read(tmp_path, f"My DNDC runs\n\n{head}Basil;open;9.000;2,5;−1.200;4 %;1.000;1;2;3;4\n", "utf-16") == [BASIL]


def test_carbon_as_dndc_reports_it_becomes_co2(tmp_path):
    assert read(tmp_path, HEAD.replace("kg_co2", "kg_c") + ROW)[0].co2_kg_per_ha == pytest.approx(-4400)


def test_prices_and_currency_are_the_studys(tmp_path):
    read(tmp_path, HEAD + ROW + ROW.replace("basil", "mint") + ROW.replace("basil", "dill"))
    farms = Farms(table="crops.csv", exchange_rate=2, crops=("Basil", "mint"), price_per_kg={"mint": 7})
    doubled = BASIL._replace(price_per_kg=5, capital_per_ha=2000, running_per_ha=20)
    assert offered_crops(farms, tmp_path) == [doubled, doubled._replace(name="mint", price_per_kg=7)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD.replace("water", "rain") + ROW, "needs the columns water_per_ha"),
        (HEAD + ROW + ROW, "line 3: repeats basil"),
        (HEAD + ROW + ROW.replace("basil", "mint").replace("9000", ""), "line 3: yield_kg_per_ha must be"),
        (HEAD + ROW.replace(",4,1000", ",400,1000"), "insulation_pct must be a number from 0 to 100"),
        (HEAD + ROW.replace("9000", "9 t"), "line 2"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
