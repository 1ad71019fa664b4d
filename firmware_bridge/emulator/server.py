"""Serves emulated units, each in its own protocol. It listens on loopback only."""

import selectors
import socket
import threading
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Self

from firmware_bridge.emulator.session import ModbusSession, Session
from firmware_bridge.emulator.unit import EmulatedUnit
from firmware_bridge.errors import BridgeError, MapError

HOST = "127.0.0.1"
TICK_S = 0.25


class Emulator:
    """Serves from one thread, so `before_request` never runs twice at once.

    Modbus units share `link`, on `port`, and go by their unit id. Each other unit gets a link of its own.
    `links` has them all, by the unit's name. A kernel sensor is a folder, so reading it calls no `before_request`.
    """

    def __init__(self, units: Iterable[EmulatedUnit], port: int = 0) -> None:
        self.before_request: Callable[[], None] | None = None
        self.links: dict[str, str] = {}
        self._listeners: dict[socket.socket, Callable[[], Session]] = {}
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._serve, name="emulator", daemon=True)
        with ExitStack() as self._opened:
            modbus: dict[int | None, EmulatedUnit] = {}
            self.port = self._listen(partial(ModbusSession, modbus, self._before_request), port)
            self.link = f"tcp://{HOST}:{self.port}"
            for emulated in units:
                if emulated.unit.model.protocol != "modbus":
                    self.links[emulated.unit.name] = self._add(emulated)
                    continue
                first = modbus.setdefault(emulated.unit.unit_id, emulated).unit
                if first is not emulated.unit:
                    raise MapError(f"{first.name} and {emulated.unit.name} both have unit id {first.unit_id}")
                self.links[first.name] = self.link
            self._opened = self._opened.pop_all()

    def __enter__(self) -> Self:
        self._stopper, self._stopped = socket.socketpair()
        self._opened.enter_context(self._stopped)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Stops serving, and raises whatever `before_request` raised."""
        self._stopper.close()
        self._thread.join()
        if self._failure:
            raise self._failure

    def _add(self, emulated: EmulatedUnit) -> str:
        """Start serving a unit that is not Modbus, and return its link."""
        if emulated.unit.model.protocol == "sysfs":
            return f"sysfs:{self._folder(emulated)}"
        session: Callable[[EmulatedUnit, Callable[[], None]], Session]
        if emulated.unit.model.protocol == "http":
            from firmware_bridge.emulator.http import HttpSession

            scheme, session = "http", HttpSession
        elif emulated.unit.model.protocol == "p1":
            from firmware_bridge.emulator.p1 import P1Session

            scheme, session = "tcp", P1Session
        else:
            from firmware_bridge.emulator.mqtt import MqttSession

            scheme, session = "mqtt", MqttSession
        return f"{scheme}://{HOST}:{self._listen(partial(session, emulated, self._before_request))}"

    def _folder(self, emulated: EmulatedUnit) -> Path:
        from tempfile import TemporaryDirectory

        from firmware_bridge.emulator.sysfs import write_files

        folder = Path(self._opened.enter_context(TemporaryDirectory(prefix="hubctl-sensor-")))
        emulated.after_set = partial(write_files, emulated, folder)
        self._opened.callback(setattr, emulated, "after_set", None)
        write_files(emulated, folder)
        return folder

    def _listen(self, start_session: Callable[[], Session], port: int = 0) -> int:
        try:
            listener = self._opened.enter_context(socket.create_server((HOST, port)))
        except (OSError, OverflowError) as error:
            raise BridgeError(f"the emulator cannot listen on port {port}: {error}") from None
        self._listeners[listener] = start_session
        return int(listener.getsockname()[1])

    def _before_request(self) -> None:
        if self.before_request:
            self.before_request()

    def _serve(self) -> None:
        sessions: dict[socket.socket, Session] = {}
        with self._opened, selectors.DefaultSelector() as selector:
            for waiting in (*self._listeners, self._stopped):
                selector.register(waiting, selectors.EVENT_READ)
            try:
                while self._stopped not in (ready := [key.fileobj for key, _ in selector.select(TICK_S)]):
                    for listener, start_session in self._listeners.items():
                        if listener in ready:
                            connection = listener.accept()[0]
                            connection.settimeout(1)  # a client that never reads must not stall the rest
                            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                            sessions[connection] = start_session()
                            selector.register(connection, selectors.EVENT_READ)
                    for connection, session in list(sessions.items()):
                        if not _attend(connection, session, connection in ready):
                            selector.unregister(connection)
                            del sessions[connection]
                            connection.close()
            except Exception as error:
                self._failure = error
            finally:
                for connection in sessions:
                    connection.close()


def _attend(connection: socket.socket, session: Session, has_data: bool) -> bool:
    """False once the connection is over."""
    try:
        replies = b""
        if has_data:
            if not (data := connection.recv(4096)):
                return False
            session.pending += data
            replies = session.respond()
        if replies := replies + session.volunteer():
            connection.sendall(replies)
    except (ConnectionError, TimeoutError):
        return False
    return not session.is_over
