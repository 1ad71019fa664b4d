"""The [hardware] tables."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from firmware_bridge import MapError, Unit, load_model
from firmware_bridge.model import model_from_texts
from hubctl.errors import InputError
from hubctl.settings import Settings, read_settings, setting, settings_class


@settings_class
class UnitSettings(Settings):
    """One piece of hardware. Settings left out are the model's factory settings."""

    model: str = setting("A bundled register map, or the path of your own .toml map.")
    link: str = setting('"tcp://HOST:PORT", "rtu+tcp://HOST:PORT", a serial port, or "gpio".')
    unit_id: int | None = setting("The Modbus address.", None, low=0, high=255)
    baud: int | None = setting("Serial speed.", None, above=0)
    parity: Literal["N", "E", "O"] | None = setting("Serial parity.", None)
    stop_bits: int | None = setting("Serial stop bits.", None, low=1, high=2)
    timeout_s: float | None = setting("How long to wait for a reply.", None, above=0, high=10)
    options: dict[str, Any] = setting("Choices that the map offers.", {})


def read_unit(name: str, table: Any, folder: Path, maps: Mapping[str, str] | None = None) -> Unit:
    """`maps` has remembered texts of the user's own maps, to use in place of their files."""
    settings = read_settings(UnitSettings, table, f"hardware.{name}")
    try:
        model = load_model(settings.model, folder) if maps is None else model_from_texts(settings.model, maps, folder)
    except MapError as error:
        raise InputError(*(f"hardware.{name}.model: {line}" for line in str(error).splitlines())) from None
    try:
        return Unit(name, model, **{key: value for key, value in vars(settings).items() if key != "model"})
    except MapError as error:
        raise InputError(*(f"hardware.{line.replace(': ', '.', 1)}" for line in str(error).splitlines())) from None
