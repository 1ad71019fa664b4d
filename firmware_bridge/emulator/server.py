"""A small Modbus TCP server for emulated units. It listens on loopback only."""

import selectors
import socket
import struct
import threading
from collections.abc import Callable, Iterable
from typing import Self

from firmware_bridge.emulator.unit import EmulatedUnit
from firmware_bridge.errors import BridgeError, MapError

HOST = "127.0.0.1"
HEADER = struct.Struct(">HHHB")  # transaction, protocol, length from the unit id on, unit id
NO_SUCH_UNIT = 11  # what a gateway answers


class Emulator:
    """Serves units by their unit id from one thread, so `before_request` never runs twice at once."""

    def __init__(self, units: Iterable[EmulatedUnit], port: int = 0) -> None:
        self._units: dict[int | None, EmulatedUnit] = {}
        for emulated in units:
            first = self._units.setdefault(emulated.unit.unit_id, emulated).unit
            if first is not emulated.unit:
                raise MapError(f"{first.name} and {emulated.unit.name} both have unit id {first.unit_id}")
        try:
            self._listener = socket.create_server((HOST, port))
        except (OSError, OverflowError) as error:
            raise BridgeError(f"the emulator cannot listen on port {port}: {error}") from None
        self.port: int = self._listener.getsockname()[1]
        self.link = f"tcp://{HOST}:{self.port}"
        self.before_request: Callable[[], None] | None = None
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._serve, name="emulator", daemon=True)

    def __enter__(self) -> Self:
        self._stopper, self._stopped = socket.socketpair()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Stops serving, and raises whatever `before_request` raised."""
        self._stopper.close()
        self._thread.join()
        if self._failure:
            raise self._failure

    def _serve(self) -> None:
        with selectors.DefaultSelector() as selector:
            selector.register(self._listener, selectors.EVENT_READ)
            selector.register(self._stopped, selectors.EVENT_READ)
            pending: dict[socket.socket, bytearray] = {}
            try:
                while self._stopped not in (ready := [key.fileobj for key, _ in selector.select()]):
                    if self._listener in ready:
                        connection = self._listener.accept()[0]
                        connection.settimeout(1)  # a client that never reads must not stall the rest
                        pending[connection] = bytearray()
                        selector.register(connection, selectors.EVENT_READ)
                    for connection in [known for known in pending if known in ready]:
                        if not self._receive(connection, pending[connection]):
                            selector.unregister(connection)
                            del pending[connection]
                            connection.close()
            except Exception as error:
                self._failure = error
            finally:
                for connection in (*pending, self._listener, self._stopped):
                    connection.close()

    def _receive(self, connection: socket.socket, pending: bytearray) -> bool:
        """Answer each whole request that has come; False once the connection is over."""
        try:
            pending += (data := connection.recv(4096))
            while len(pending) >= HEADER.size:
                transaction, protocol, length, unit_id = HEADER.unpack_from(pending)
                if protocol or not 2 <= length <= 254:
                    return False
                if len(pending) < (end := HEADER.size - 1 + length):
                    break
                reply = self._answer(unit_id, bytes(pending[HEADER.size : end]))
                del pending[:end]
                if reply:
                    connection.sendall(HEADER.pack(transaction, 0, len(reply) + 1, unit_id) + reply)
        except (ConnectionError, TimeoutError):
            return False
        return bool(data)

    def _answer(self, unit_id: int, request: bytes) -> bytes | None:
        if self.before_request:
            self.before_request()
        if unit_id in self._units:
            return self._units[unit_id].answer(request)
        return bytes([request[0] | 0x80, NO_SUCH_UNIT])
