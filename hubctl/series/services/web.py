"""One HTTP request, bounded in time and size. No message holds an address, since that may hold a token."""

import http.client
import socket
import ssl
import time
import urllib.request
from base64 import b64encode
from collections.abc import Mapping
from email.message import Message
from typing import NamedTuple
from urllib.parse import quote, unquote, urljoin, urlsplit

from hubctl.errors import HubctlError
from hubctl.series.text import size_text

MAX_REPLY_BYTES = 50_000_000
_MAX_REDIRECTS = 3
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


class FetchError(HubctlError):
    """`wait_s` is how long the service wants to be left alone; `lasting` marks what retrying will not mend."""

    def __init__(self, message: str, *, wait_s: int = 0, lasting: bool = False) -> None:
        super().__init__(message)
        self.wait_s, self.lasting = wait_s, lasting


class Reply(NamedTuple):
    status: int
    headers: Message
    body: bytes


def get(url: str, headers: Mapping[str, str], deadline: float, posted: bytes | None = None) -> Reply:
    """`deadline` is on the monotonic clock. Only a name look-up can outlast it, so call this in a thread."""
    try:
        for _ in range(_MAX_REDIRECTS + 1):
            reply = _request(url, headers, deadline, posted)
            if reply.status not in (301, 302, 303, 307, 308) or not reply.headers["Location"]:
                return reply
            here, url = urlsplit(url), urljoin(url, reply.headers["Location"])
            if urlsplit(url).scheme not in ("https", here.scheme):
                raise FetchError("redirected to an address that is not https", lasting=True)
            if urlsplit(url).netloc != here.netloc:  # a token is for its own server only
                headers = {name: text for name, text in headers.items() if name != "Authorization"}
        raise FetchError(f"redirected more than {_MAX_REDIRECTS} times", lasting=True)
    except (ValueError, http.client.InvalidURL):
        raise FetchError("the address is not a valid URL", lasting=True) from None
    except http.client.HTTPException:
        raise FetchError("the reply is broken or cut short") from None
    except OSError as error:
        raise FetchError(_reason(getattr(error, "reason", None), error)) from None


def _request(url: str, headers: Mapping[str, str], deadline: float, posted: bytes | None) -> Reply:
    parts, sent = urlsplit(url), {"User-Agent": "hubctl", **headers}
    if not parts.hostname or parts.port == 0:
        raise ValueError
    if parts.username:
        login = unquote(f"{parts.username}:{parts.password or ''}")
        sent["Authorization"] = "Basic " + b64encode(login.encode()).decode()
    safe = "%/:=&?~+!$,;'@()*[]"
    target = parts._replace(
        netloc=parts.netloc.rpartition("@")[2], path=quote(parts.path, safe), query=quote(parts.query, safe)
    )
    opener = urllib.request.OpenerDirector()  # bare: no file or FTP addresses, and no redirects of its own
    opener.add_handler(urllib.request.HTTPHandler())
    opener.add_handler(urllib.request.HTTPSHandler())
    opener.add_handler(urllib.request.UnknownHandler())
    if parts.hostname not in _LOOPBACK:
        opener.add_handler(urllib.request.ProxyHandler())
    with opener.open(urllib.request.Request(target.geturl(), posted, sent), timeout=_left(deadline)) as response:
        body = bytearray()
        while len(body) + (response.length or 0) <= MAX_REPLY_BYTES:
            _left(deadline)
            if not (chunk := response.read1(1 << 16)):
                if response.length:
                    raise http.client.IncompleteRead(b"")
                return Reply(response.status, response.headers, bytes(body))
            body += chunk
    raise FetchError(f"the reply is larger than the limit of {size_text(MAX_REPLY_BYTES)}", lasting=True)


def _left(deadline: float) -> float:
    if (seconds := deadline - time.monotonic()) <= 0:
        raise TimeoutError
    return seconds


def _reason(cause: object, error: OSError) -> str:
    error = cause if isinstance(cause, OSError) else error
    if isinstance(error, TimeoutError):
        return "no complete reply in time"
    if isinstance(error, socket.gaierror):
        return "the server's name cannot be looked up; is the network up?"
    if isinstance(error, ssl.SSLCertVerificationError):
        return "the server's certificate is not accepted; is this computer's clock right?"
    return f"no connection ({error.strerror or type(error).__name__})"
