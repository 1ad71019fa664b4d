"""Byte streams over TCP and serial ports. They open on first use, and again after a failure."""

import errno
import os
import select
import socket
import time
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import TYPE_CHECKING

from firmware_bridge.drivers.hosts import connect
from firmware_bridge.errors import LinkDown
from firmware_bridge.unit import Link, SerialFormat

if TYPE_CHECKING:
    import serial

MOST_STALE_READS = 200
PORT_ADVICE = {
    errno.ENOENT: "there is no such port; is the adapter plugged in? See ls /dev/serial/by-id",
    errno.EACCES: "permission denied; run sudo usermod -aG dialout $USER and log in again",
    errno.EAGAIN: "another program has it open",
    errno.EBUSY: "another program has it open",
}


class Stream(ABC):
    byte_s = 0.0  # time on the wire

    def __init__(self, name: str) -> None:
        self.name = name
        self.down: LinkDown | None = None  # while set, nothing is tried: a dead link costs one wait

    def send(self, data: bytes, timeout_s: float, pause_s: float = 0.0) -> None:
        """Wait for a quiet line, dropping whatever is left on it, and then send."""
        if self.down:
            raise self.down
        try:
            with suppress(OSError):  # a connection that lapsed while idle is simply opened again
                if self._is_open():
                    self._drain(pause_s)
                    self._write(data)
                    return
            self.close()
            self._open(timeout_s)
            if self.byte_s:  # another program's last frame may only just have ended
                self._drain(pause_s)
            self._write(data)
        except OSError as error:
            raise self._failed(error) from None

    def listen(self, timeout_s: float) -> None:
        """Open afresh, for a device that speaks unasked."""
        if self.down:
            raise self.down
        self.close()
        try:
            self._open(timeout_s)
        except OSError as error:
            raise self._failed(error) from None

    def repeat(self, data: bytes) -> None:
        """Send on the open connection, and keep whatever has come in."""
        try:
            self._write(data)
        except OSError as error:
            raise self._lost(error) from None

    def drain(self, quiet_s: float) -> None:
        """Drop all that comes, until the line has been quiet for this long."""
        try:
            self._drain(quiet_s)
        except OSError:
            self.close()

    def receive(self, timeout_s: float) -> bytes:
        """Whatever arrives first; nothing, if the time runs out."""
        try:
            return self._read(timeout_s)
        except OSError as error:
            raise self._lost(error) from None

    def _drain(self, pause_s: float) -> None:
        for _ in range(MOST_STALE_READS):
            if not self._read(max(pause_s, 3.5 * self.byte_s)):
                return

    def _lost(self, error: OSError) -> LinkDown:
        self.close()
        return LinkDown(f"{self.name}: {self._explain(error)}")

    def _failed(self, error: OSError) -> LinkDown:
        self.close()
        self.down = LinkDown(f"cannot reach {self.name}: {self._explain(error)}")
        return self.down

    def _explain(self, error: OSError) -> str:
        return error.strerror or str(error)

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _is_open(self) -> bool: ...

    @abstractmethod
    def _open(self, timeout_s: float) -> None: ...

    @abstractmethod
    def _write(self, data: bytes) -> None: ...

    @abstractmethod
    def _read(self, timeout_s: float) -> bytes: ...


class TcpStream(Stream):
    def __init__(self, link: Link, connect_s: float = 0.0) -> None:
        super().__init__(f"{link.place}:{link.port}")
        self._connect_s = connect_s
        self._link = link
        self._socket: socket.socket | None = None

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def _is_open(self) -> bool:
        return self._socket is not None

    def _open(self, timeout_s: float) -> None:
        self._socket = connect(self._link.place, self._link.port, timeout_s)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._connect_s:
            time.sleep(self._connect_s)

    def _write(self, data: bytes) -> None:
        assert self._socket
        self._socket.sendall(data)

    def _read(self, timeout_s: float) -> bytes:
        assert self._socket
        if not select.select([self._socket], [], [], timeout_s)[0]:
            return b""
        if data := self._socket.recv(1024):
            return data
        raise OSError("the device closed the connection")


class SerialStream(Stream):
    def __init__(self, link: Link, serial_format: SerialFormat, boot_s: float = 0.0) -> None:
        super().__init__(link.place)
        self.byte_s = max(11 / serial_format.baud, 0.0005)  # Modbus fixes the frame gap above 19200 baud
        self._format, self._boot_s = serial_format, boot_s
        self._port: serial.Serial | None = None

    def close(self) -> None:
        if self._port:
            with suppress(OSError):
                self._port.close()
        self._port = None

    def _explain(self, error: OSError) -> str:
        return PORT_ADVICE.get(error.errno or 0) or super()._explain(error)

    def _is_open(self) -> bool:
        return self._port is not None

    def _open(self, timeout_s: float) -> None:
        import termios

        import serial

        baud, parity, stop_bits = self._format
        try:
            self._port = serial.Serial(
                self.name, baud, parity=parity, stopbits=stop_bits, timeout=0, write_timeout=2, exclusive=True
            )
            if self._boot_s and _keep_dtr_raised(self._port.fileno()):
                time.sleep(self._boot_s)
        except (termios.error, ValueError) as error:
            raise OSError(f"the port does not take {self._format} ({error.args[-1]})") from None

    def _write(self, data: bytes) -> None:
        assert self._port
        self._port.write(data)

    def _read(self, timeout_s: float) -> bytes:
        assert self._port
        if not select.select([self._port], [], [], timeout_s)[0]:
            return b""
        if data := os.read(self._port.fileno(), 1024):
            return data
        raise OSError("the adapter was unplugged")


def _keep_dtr_raised(descriptor: int) -> bool:
    """Stop later openings from resetting an Arduino; True if this one did reset it.

    The board resets when DTR rises. Linux raises DTR on open, and drops it on close while HUPCL is set.
    """
    import termios

    attributes = termios.tcgetattr(descriptor)
    was_dropped = bool(attributes[2] & termios.HUPCL)
    if was_dropped:
        attributes[2] &= ~termios.HUPCL
        termios.tcsetattr(descriptor, termios.TCSANOW, attributes)
    return was_dropped


def open_stream(link: Link, serial_format: SerialFormat, boot_s: float = 0.0, connect_s: float = 0.0) -> Stream:
    return SerialStream(link, serial_format, boot_s) if link.kind == "serial" else TcpStream(link, connect_s)
