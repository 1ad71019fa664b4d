"""One HTTP request at a time, within a deadline and a size. No redirect is followed and no proxy is used."""

import io
import socket
import ssl
import time
from contextlib import closing, suppress
from email.utils import parsedate_to_datetime
from functools import cached_property
from http.client import HTTPException, HTTPResponse
from typing import Any, NamedTuple
from urllib.parse import quote

from firmware_bridge.drivers.hosts import connect
from firmware_bridge.drivers.login import Login
from firmware_bridge.errors import Absent, BridgeError, LinkDown, LoginRefused, NoReply, Refused
from firmware_bridge.unit import Unit

LARGEST_REPLY = 1_000_000  # bytes, with its headers


class Reply(NamedTuple):
    status: int
    body: bytes
    challenges: list[str]
    time: float  # by the device's clock, if it tells


class WebClient:
    def __init__(self, unit: Unit, largest: int = LARGEST_REPLY) -> None:
        assert unit.timeout_s
        self._link, self._timeout_s, self._largest = unit.route, unit.timeout_s, largest
        self._login = Login(unit)
        host = f"[{self._link.place}]" if ":" in self._link.place else self._link.place
        self.name = host if self._link.port in (80, 443) else f"{host}:{self._link.port}"
        self.down: BridgeError | None = None  # while set, nothing is tried: a dead device costs one wait

    def ask(self, method: str, path: str, body: str = "") -> Reply:
        """A successful reply. Messages quote neither the path nor the reply, as either may hold a secret."""
        if self.down:
            raise self.down
        target = quote(path, safe="/?&=%:,+;@")
        try:
            reply = self._exchange(method, target, body)
            if reply.status == 401 and self._login.take_challenge(reply.challenges):
                reply = self._exchange(method, target, body)
            if reply.status == 401:
                raise LoginRefused(f"{self.name} {self._login.refusal()}")
        except (LinkDown, NoReply) as error:
            self.down = error
            raise
        if 300 <= reply.status < 400:
            raise Refused(f"{self.name} redirects elsewhere, which is not followed; give the final address as link")
        if reply.status == 403:
            raise Refused(f"{self.name} forbids it (HTTP 403); enable its local API")
        if reply.status == 404:
            raise Absent(f"{self.name} does not have it (HTTP 404); check the model and the id")
        if not 200 <= reply.status < 300:
            raise Refused(f"{self.name} refused (HTTP {reply.status})")
        return reply

    def _exchange(self, method: str, target: str, body: str) -> Reply:
        deadline = time.monotonic() + self._timeout_s
        try:
            try:
                return self._once(method, target, body, deadline)
            except (ConnectionResetError, BrokenPipeError):  # small devices hang up when they are busy
                return self._once(method, target, body, deadline)
        except TimeoutError:
            raise NoReply(f"no reply from {self.name} in {self._timeout_s:g} s") from None
        except ssl.SSLCertVerificationError as error:
            raise LinkDown(f"{self.name}: its certificate is not trusted ({error.verify_message})") from None
        except OSError as error:
            raise LinkDown(f"cannot reach {self.name}: {error.strerror or 'it hung up'}") from None
        except UnicodeError:
            raise LinkDown(f"cannot reach {self.name}: that is not a host name") from None
        except (HTTPException, ValueError):
            raise BridgeError(f"the reply from {self.name} is cut short, or is not HTTP") from None

    def _once(self, method: str, target: str, body: str, deadline: float) -> Reply:
        request = self._request(method, target, body.encode())
        with closing(self._connect(deadline)) as connection:
            connection.sendall(request)
            limited: Any = _Limited(connection, deadline, self._largest)
            response = HTTPResponse(limited, method=method)
            response.begin()
            content = response.read(self._largest)
            if response.length:
                raise HTTPException
        now = time.time()
        with suppress(ValueError, OverflowError):
            now = parsedate_to_datetime(response.headers.get("Date", "")).timestamp()
        return Reply(response.status, content, response.headers.get_all("WWW-Authenticate", []), now)

    def _request(self, method: str, target: str, body: bytes) -> bytes:
        target, authorization = self._login.sign(method, target)
        lines = [f"{method} {target} HTTP/1.1", f"Host: {self.name}", "Connection: close"]
        lines.append(f"Referer: {self._link.kind}://{self.name}/")  # Tasmota ignores a request without one
        if authorization:
            lines.append(f"Authorization: {authorization}")
        if method != "GET" or body:
            lines += ["Content-Type: application/json", f"Content-Length: {len(body)}"]
        return "\r\n".join([*lines, "", ""]).encode() + body

    @cached_property
    def _tls(self) -> ssl.SSLContext:
        return ssl.create_default_context()

    def _connect(self, deadline: float) -> socket.socket:
        connection = connect(self._link.place, self._link.port, _left(deadline))
        if self._link.kind == "https":
            return self._tls.wrap_socket(connection, server_hostname=self._link.place)
        return connection


class _Limited(io.RawIOBase):
    """A socket for HTTPResponse to read. A socket's own timeout would start anew with every byte."""

    def __init__(self, connection: socket.socket, deadline: float, largest: int) -> None:
        self._connection, self._deadline, self._largest = connection, deadline, largest
        self._taken = 0

    def makefile(self, mode: str) -> io.BufferedReader:
        return io.BufferedReader(self)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._connection.settimeout(_left(self._deadline))
        count = self._connection.recv_into(buffer)
        self._taken += count
        if self._taken > self._largest:
            raise BridgeError(f"the reply is larger than {self._largest / 1e6:g} MB")
        return count


def _left(deadline: float) -> float:
    if (left := deadline - time.monotonic()) <= 0:
        raise TimeoutError
    return left
