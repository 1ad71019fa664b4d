"""What lives or lies in a zone, and presets for it. docs/climate.md gives each preset's source."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from hubctl.climate.bands import Limits
from hubctl.errors import nearest
from hubctl.settings import Settings, setting, settings_class

RESPIRATION_PER_K = 0.05 / 0.73  # of the rate at 20 °C; Bozchalui's p7 and p8


class Preset(NamedTuple):
    limits: Limits
    day: Limits = Limits()  # from 06:00 to 18:00
    stored: dict[str, float] | None = None  # the rates of produce; None for a growing crop


PRESETS = {
    "tomato": Preset(Limits(temp_min_c=17, temp_max_c=30, rh_min_pct=55, rh_max_pct=88), Limits(temp_min_c=21)),
    "cucumber": Preset(Limits(temp_min_c=18, temp_max_c=27, rh_min_pct=55, rh_max_pct=88)),
    "lettuce": Preset(Limits(temp_min_c=18, temp_max_c=22, rh_min_pct=75, rh_max_pct=85)),
    "basil": Preset(Limits(temp_min_c=17, temp_max_c=23, rh_min_pct=60, rh_max_pct=70), Limits(temp_min_c=19)),
    "potato": Preset(
        Limits(temp_min_c=4.5, temp_max_c=5.5, rh_min_pct=70, rh_max_pct=90),
        stored={"respiration_w_per_t": 5.4, "evaporation_g_t_h_kpa": 67.0},
    ),
    "cut_flowers": Preset(Limits(temp_min_c=2, temp_max_c=6, setpoint_c=2.5), stored={}),
}


@settings_class
class Crop(Settings):
    """Growing plants, by their area, or stored produce, by its mass."""

    shorthand = "preset"

    preset: str | None = setting(f"Fills in the zone's limits and these rates: {', '.join(PRESETS)}.", None)
    area_m2: float = setting("Area of growing plants.", 0.0, low=0)
    transpiration_g_per_mol: float = setting("Water given off for each mol of light.", 70.0, low=0, high=1000)
    transpiration_g_m2_h_kpa: float = setting(
        "Water given off for each kPa of vapour pressure deficit, in light and dark.", 40.0, low=0, high=1000
    )
    photosynthesis_g_per_mol: float = setting("CO2 taken up for each mol of light.", 1.0, low=0, high=5)
    respiration_g_m2_h: float = setting("CO2 given off at 20 °C.", 0.1, low=0, high=10)
    mass_t: float = setting("Tonnes of stored produce. Its heat capacity is added to the zone's.", 0.0, low=0)
    specific_heat_kj_kg_k: float = setting("Of the produce.", 3.6, above=0, high=4.2)
    respiration_w_per_t: float | None = setting("Heat from the produce. Default: the preset's, or 0.", None, low=0)
    evaporation_g_t_h_kpa: float | None = setting(
        "Water from the produce for each kPa of vapour pressure deficit. Default: the preset's, or 0.",
        None,
        low=0,
    )

    def problems(self) -> Iterable[tuple[str, str]]:
        if self.preset is None:
            return
        if self.preset not in PRESETS:
            yield "preset", f"unknown crop {self.preset!r}; {nearest(self.preset, PRESETS)}"
        elif not getattr(self, key := "area_m2" if PRESETS[self.preset].stored is None else "mass_t"):
            yield (
                key,
                f'missing; write crop = {{ preset = "{self.preset}", {key} = 100 }} with your own figure',
            )

    @property
    def known(self) -> Preset:
        return PRESETS[self.preset] if self.preset else Preset(Limits())

    def filled(self) -> "Crop":
        rates = self.known.stored or {}
        return replace(self, **{key: rate for key, rate in rates.items() if getattr(self, key) is None})  # type: ignore[arg-type]
