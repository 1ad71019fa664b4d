"""Text files as editors and spreadsheets save them."""

import codecs
import os
import stat
from collections.abc import Iterable
from pathlib import Path

from hubctl.errors import InputError

MAX_FILE_BYTES = 100_000_000  # of a data file

_MARKS = (  # UTF-32 first: its mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_secret(place: str, folder: Path) -> str:
    """What "env:NAME" or "file:PATH" holds, without a line end; empty if it cannot be read."""
    kind, _, name = place.partition(":")
    try:
        secret = os.environ[name] if kind == "env" else read_text(folder / Path(name).expanduser(), 10_000)
    except (KeyError, InputError, RuntimeError):  # the last for an unknown user's home
        return ""
    return secret.rstrip("\r\n")


def read_text(path: Path, limit_bytes: int) -> str:
    """The text of a file in any common encoding, with plain line ends."""
    return decode(read_bytes(path, limit_bytes), str(path))


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    too_large = InputError(f"{path}: larger than the limit of {size_text(limit_bytes)}")
    try:
        facts = path.stat()
        if stat.S_ISDIR(facts.st_mode):
            raise InputError(f"{path}: is a folder; name a file")
        if facts.st_size > limit_bytes:
            raise too_large
        with path.open("rb") as file:
            content = file.read(facts.st_size + 1)
            if len(content) > facts.st_size:  # a pipe, or a file that is still growing
                content += file.read(limit_bytes + 1 - len(content))
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(content) > limit_bytes:
        raise too_large
    return content


def size_text(size_bytes: int) -> str:
    return f"{size_bytes / 1e6:.3g} MB" if size_bytes >= 1e6 else f"{size_bytes / 1e3:.3g} kB"


def decode(content: bytes, label: str) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), _unmarked_wide(content))
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{label}: broken text at byte {error.start}; save it again as UTF-8") from None
        text = content.decode(_likeliest(content), "replace")
    if "\0" in text:
        raise InputError(f"{label}: is not a text file, or is damaged; save it as UTF-8 text")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _unmarked_wide(content: bytes) -> str:
    """In UTF-16, Latin text has a zero in every other byte."""
    even, odd = content[:400:2], content[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else ""


def _likeliest(content: bytes) -> str:
    """Windows Western, unless a sign used in units shows DOS, an old Mac, or UTF-8 with a stray byte."""
    if any(sign.encode() in content for sign in "€£°²₂"):
        return "utf-8"
    if b"\xf8C" in content or b"\xf8F" in content:
        return "cp850"
    return "mac-roman" if b"\xa1C" in content or b"\xa1F" in content else "cp1252"


def shown(text: object, width: int = 40) -> str:
    """Somebody else's text, made safe and short enough for a message."""
    words = str(text)
    return repr(words if len(words) <= width else words[: width - 3] + "...")


def fix(key: str, example: str) -> str:
    """The setting that settles a question, as a profile and the command line spell it."""
    return f'set {key} = "{example}" (--{key.replace("_", "-")})'


def listed(names: Iterable[str], most: int = 12) -> str:
    quoted = [shown(name, 60) for name in names]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most} more" if len(quoted) > most else "")
