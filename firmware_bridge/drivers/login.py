"""HTTP logins. Basic and digest wait for the device to ask for that very kind, so neither is talked into the other."""

import base64
import hashlib
import re
import secrets
from collections.abc import Mapping, Sequence
from urllib.parse import quote, urlencode

from firmware_bridge.unit import Unit

HASHES = {"SHA-256": "sha256", "MD5": "md5"}


class Login:
    def __init__(self, unit: Unit) -> None:
        self._unit, self._kind = unit, unit.model.login
        self._challenge: dict[str, str] | None = None
        self._count = 0

    def take_challenge(self, challenges: Sequence[str]) -> bool:
        """Whether a 401 with these WWW-Authenticate headers is worth another request."""
        if self._unit.password is None or self._kind not in ("basic", "digest"):
            return False
        for challenge in challenges:
            scheme, _, rest = challenge.partition(" ")
            fields = parameters(rest)
            if scheme.lower() == self._kind and fields.get("algorithm", "MD5").upper() in HASHES:
                self._challenge, self._count = fields, 0
                return True
        return False

    def refusal(self) -> str:
        if self._unit.password is None:
            return "wants a login; add password to its hardware table"
        return "refused the login; check the password, and that the model is right"

    def sign(self, method: str, target: str) -> tuple[str, str]:
        """The target to ask for, and the Authorization header, if any."""
        if (credentials := self._unit.credentials()) is None:
            return target, ""
        username, password = credentials
        if self._kind == "bearer":
            return target, f"Bearer {password.strip()}"
        if self._kind == "query":
            login = urlencode({"user": username, "password": password}, quote_via=quote)
            return f"{target}{'&' if '?' in target else '?'}{login}", ""
        if self._challenge is None:
            return target, ""
        if self._kind == "basic":
            return target, "Basic " + base64.b64encode(f"{username}:{password}".encode()).decode()
        return target, self._digest(self._challenge, username, password, method, target)

    def _digest(self, challenge: Mapping[str, str], username: str, password: str, method: str, target: str) -> str:
        self._count += 1
        quoted = {key: challenge[key] for key in ("realm", "nonce", "opaque") if key in challenge}
        quoted |= {"username": username, "uri": target, "cnonce": secrets.token_hex(8)}
        bare = {"algorithm": challenge.get("algorithm", "MD5").upper(), "qop": "auth", "nc": f"{self._count:08x}"}
        quoted["response"] = digest_response(quoted | bare, password, method)
        parts = [f'{key}="{value}"' for key, value in quoted.items()] + [
            f"{key}={value}" for key, value in bare.items()
        ]
        return "Digest " + ", ".join(parts)


def parameters(header: str) -> dict[str, str]:
    """The key=value and key="value" pairs of a challenge or of its answer."""
    pairs = re.findall(r'\b(\w{1,20})=(?:"([^"\r\n]*)"|([^\s,"]*))', header)
    return {key.lower(): quoted or bare for key, quoted, bare in pairs}


def digest_response(fields: Mapping[str, str], password: str, method: str) -> str:
    """RFC 7616, section 3.4.1, with qop=auth. Python's own handler has no SHA-256, which a Shelly needs."""

    def hashed(*parts: str) -> str:
        return hashlib.new(HASHES[fields["algorithm"]], ":".join(parts).encode()).hexdigest()

    secret = hashed(fields["username"], fields.get("realm", ""), password)
    return hashed(
        secret, fields.get("nonce", ""), fields["nc"], fields["cnonce"], "auth", hashed(method, fields["uri"])
    )
