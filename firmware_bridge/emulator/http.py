"""An emulated device's web API. It asks for a login if its unit has a password."""

import base64
import re
from collections.abc import Callable, Iterator
from functools import partial
from http import HTTPStatus
from urllib.parse import parse_qsl, unquote

from firmware_bridge.drivers.fields import source_of
from firmware_bridge.drivers.http import method_and_path
from firmware_bridge.drivers.login import digest_response, parameters
from firmware_bridge.emulator.documents import filled_in, payload, plain_json, raw_of, readable, with_stand_in
from firmware_bridge.emulator.session import Session
from firmware_bridge.emulator.unit import EmulatedUnit
from firmware_bridge.point import Point

LARGEST_REQUEST = 65536
REALM, NONCE = "emulator", "60dc59c6"
CHALLENGES = {
    "basic": f'Basic realm="{REALM}"',
    "digest": f'Digest qop="auth", realm="{REALM}", nonce="{NONCE}", algorithm=SHA-256',
}


class HttpSession(Session):
    def __init__(self, emulated: EmulatedUnit, before_request: Callable[[], None]) -> None:
        super().__init__(before_request)
        self._emulated = emulated

    def respond(self) -> bytes:
        self.is_over = len(self.pending) > LARGEST_REQUEST
        head, complete, body = bytes(self.pending).partition(b"\r\n\r\n")
        first, *lines = head.decode(errors="replace").split("\r\n")
        headers = {name.lower(): value.strip() for name, _, value in (line.partition(":") for line in lines)}
        length = headers.get("content-length", "0")
        if not complete or self._emulated.fault == "silent":
            return b""
        if not (request := re.fullmatch(r"(\w+) (/\S*) HTTP/1\.[01]", first)) or not re.fullmatch("[0-9]{1,9}", length):
            return self._reply(400)
        if len(body) < int(length):
            return b""
        self.before_request()
        method, target = request.groups()
        if self._emulated.fault == "exception":
            return self._reply(500)
        action = self._action(method, _plain(target), body.decode(errors="replace"))
        if action is None:
            return self._reply(404)
        if not self._is_logged_in(method, target, headers.get("authorization", "")):
            return self._reply(401)
        return self._reply(200, action() or b"{}")

    def _action(self, method: str, target: str, body: str) -> Callable[[], bytes | None] | None:
        points = [point for point in readable(self._emulated) if _plain(source_of(point).read) == target]
        if method == "GET" and points:
            return partial(payload, self._emulated, points)
        request = f"{method} {target} {plain_json(body)}"
        for point, template, pulse_to in self._commands():
            word = filled_in(template, request)
            number = None if word is None else raw_of(source_of(point), word)
            if number is None:
                continue
            if pulse_to is None:
                return partial(self._emulated.accept, point, number)
            return partial(self._emulated.accept, point, pulse_to, for_s=number)
        return None

    def _commands(self) -> Iterator[tuple[Point, str, float | None]]:
        """Each request that writes, and for a timed one the state that it switches to."""
        for point in self._emulated.unit.all_points.values():
            source = source_of(point)
            if point.writable:
                yield point, _template(source.write, source.body), None
            if point.pulse:
                yield point, _template(point.pulse.on_write), 1.0
            if point.pulse and point.pulse.off_write:
                yield point, _template(point.pulse.off_write), 0.0

    def _is_logged_in(self, method: str, target: str, authorization: str) -> bool:
        if (credentials := self._emulated.unit.credentials()) is None:
            return True
        (username, password), kind = credentials, self._emulated.unit.model.login
        if kind == "bearer":
            return authorization == f"Bearer {password}"
        if kind == "basic":
            return authorization == "Basic " + base64.b64encode(f"{username}:{password}".encode()).decode()
        if kind == "query":
            query = dict(parse_qsl(target.partition("?")[2]))
            return (query.get("user"), query.get("password")) == credentials
        given = {"nc": "", "cnonce": ""} | parameters(authorization)
        known = {"username": username, "realm": REALM, "nonce": NONCE, "uri": target, "algorithm": "SHA-256"}
        return given.get("response") == digest_response(given | known, password, method)

    def _reply(self, status: int, content: bytes = b"{}") -> bytes:
        self.is_over = True
        lines = [f"HTTP/1.1 {status} {HTTPStatus(status).phrase}", "Connection: close"]
        lines += ["Content-Type: application/json", f"Content-Length: {len(content)}"]
        if status == 401 and (challenge := CHALLENGES.get(self._emulated.unit.model.login)):
            lines.append(f"WWW-Authenticate: {challenge}")
        if self._emulated.fault == "short_reply":
            content = content[:-1]
        return "\r\n".join([*lines, "", ""]).encode() + content


def _template(write: str, body: str = "") -> str:
    method, path = method_and_path(with_stand_in(write))
    return f"{method} {_plain(path)} {plain_json(with_stand_in(body))}"


def _plain(target: str) -> str:
    """One spelling for each target: unescaped, its query in order and without the login."""
    path, _, query = target.partition("?")
    pairs = sorted(pair for pair in parse_qsl(query, keep_blank_values=True) if pair[0] not in ("user", "password"))
    return unquote(path) + "?" + "&".join(f"{key}={value}" for key, value in pairs)
