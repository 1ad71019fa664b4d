"""The Modbus driver: finds where points live, and reads them in as few requests as the model allows."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from firmware_bridge.drivers import Driver
from firmware_bridge.drivers.modbus import Client
from firmware_bridge.drivers.sunspec import discover
from firmware_bridge.errors import Absent, BridgeError, Refused
from firmware_bridge.model import Model
from firmware_bridge.point import Point, Words


class Placed(NamedTuple):
    table: str
    origin: int  # where its SunSpec model starts, else 0
    start: int
    end: int
    name: str


class RegisterDriver(Driver):
    def __init__(self, client: Client, model: Model) -> None:
        self._client, self._model = client, model
        self._sunspec: dict[int, range] | None = None
        self._lacks_models = False

    def fetch(self, points: Sequence[Point]) -> dict[str, Words | BridgeError]:
        found: dict[str, Words | BridgeError] = {}
        placed = []
        for point in points:
            try:
                origin = self._origin(point)
            except BridgeError as error:
                if self._sunspec is None:  # discovery failed, and would again for the next point
                    return {point.name: error for point in points}
                found[point.name] = error
                continue
            start = origin + point.address
            placed.append(Placed(point.table, origin, start, start + point.width, point.name))
        for batch in self._batches(sorted(placed)):
            found |= self._read(batch)
        # An inverter that is starting or updating may yet show another layout.
        errors = [words for words in found.values() if isinstance(words, BridgeError)]
        self._lacks_models |= bool(errors)
        if not all(isinstance(error, Absent) for error in errors):
            self._sunspec = None
        return found

    def start_round(self) -> None:
        self._client.silent = self._client.bus.stream.down = None
        if self._lacks_models:
            self._sunspec, self._lacks_models = None, False

    def store(self, point: Point, address: int, words: Words) -> None:
        function = 5 if point.table == "coil" else 16 if len(words) > 1 else self._model.write_function
        origin = self._origin(point)
        if function != 16:
            self._client.learn_echo(point.table, origin + point.address)
        self._client.write(function, origin + address, words)

    def _origin(self, point: Point) -> int:
        if not point.sunspec_model:
            return 0
        if self._sunspec is None:
            self._sunspec = discover(self._client)
        for model_id in point.sunspec_model:
            block = self._sunspec.get(model_id)
            if block and point.address + point.width <= len(block):
                return block.start
        raise Absent(
            f"the device lacks it: it needs SunSpec model {point.sunspec_model[0]} "
            f"and found {', '.join(map(str, self._sunspec)) or 'none'}"
        )

    def _batches(self, placed: list[Placed]) -> Iterator[list[Placed]]:
        batch: list[Placed] = []
        for place in placed:
            if batch and not (
                (place.table, place.origin) == (batch[0].table, batch[0].origin)
                and place.start - max(other.end for other in batch) <= self._model.max_gap
                and place.end - batch[0].start <= self._model.max_registers
            ):
                yield batch
                batch = []
            batch.append(place)
        if batch:
            yield batch

    def _read(self, batch: list[Placed]) -> dict[str, Words | BridgeError]:
        start, end = batch[0].start, max(place.end for place in batch)
        try:
            words = self._client.read(batch[0].table, start, end - start)
        except BridgeError as error:
            if isinstance(error, Refused) and len(batch) > 1:  # one absent register must not hide the rest
                return {name: found for place in batch for name, found in self._read([place]).items()}
            return {place.name: error for place in batch}
        return {place.name: words[place.start - start : place.end - start] for place in batch}
