"""The [hardware] tables."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Literal

from firmware_bridge import MapError, Unit, load_model
from firmware_bridge.model import model_from_texts
from hubctl.errors import InputError
from hubctl.series.text import read_secret
from hubctl.settings import Settings, read_settings, setting, settings_class


@settings_class
class UnitSettings(Settings):
    """One piece of hardware. Settings left out are the model's factory settings."""

    model: str = setting("A bundled register map, or the path of your own .toml map.")
    link: str = setting(
        '"tcp://HOST:PORT", "rtu+tcp://HOST:PORT", a serial port, "gpio", "http://HOST", "mqtt://HOST" or "sysfs:ID".'
    )
    unit_id: int | None = setting("The Modbus address.", None, low=0, high=255)
    baud: int | None = setting("Serial speed.", None, above=0)
    parity: Literal["N", "E", "O"] | None = setting("Serial parity.", None)
    stop_bits: int | None = setting("Serial stop bits.", None, low=1, high=2)
    timeout_s: float | None = setting("How long to wait for a reply.", None, above=0, high=10)
    options: dict[str, Any] = setting("Choices that the map offers.", {})
    username: str | None = setting("The name to log in with.", None)
    password: str | None = setting('Where its password or token is: "env:NAME" or "file:PATH".', None)

    def problems(self) -> Iterator[tuple[str, str]]:
        if self.password is not None and not self.password.startswith(("env:", "file:")):
            yield "password", 'would be logged as it stands; write "env:NAME" or "file:PATH"'


def read_unit(name: str, table: Any, folder: Path, maps: Mapping[str, str] | None = None) -> Unit:
    """`maps` has remembered texts of the user's own maps, to use in place of their files."""
    settings = read_settings(UnitSettings, table, f"hardware.{name}")
    try:
        model = load_model(settings.model, folder) if maps is None else model_from_texts(settings.model, maps, folder)
    except MapError as error:
        raise InputError(*(f"hardware.{name}.model: {line}" for line in str(error).splitlines())) from None
    given = {key: value for key, value in vars(settings).items() if key != "model"}
    if settings.password:  # read when it is needed: a missing secret must stop only this unit, and no plan
        given["password"] = partial(read_secret, settings.password, folder)
    try:
        return Unit(name, model, **given)
    except MapError as error:
        raise InputError(*(f"hardware.{line.replace(': ', '.', 1)}" for line in str(error).splitlines())) from None
