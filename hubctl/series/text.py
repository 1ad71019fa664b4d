"""Text files as editors and spreadsheets save them."""

import codecs
import os
import re
import stat
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from hubctl.errors import InputError

MAX_FILE_BYTES = 100_000_000  # of a data file
MAX_LINE = 100_000  # characters, in a table
MAX_NAME = 200  # characters of a column's name or a label that tell it from others

_PIECE_BYTES = 65_536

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
    return "".join(Text(content, label).pieces())


class Text:
    """The text in a file's bytes, decoded a piece at a time, with plain line ends."""

    def __init__(self, content: bytes, label: str) -> None:
        self.label, self.size_bytes, self._content = label, len(content), content
        marked = next((name for mark, name in _MARKS if content.startswith(mark)), _unmarked_wide(content))
        self.encoding, self.is_guessed = marked or "utf-8", False
        try:
            is_binary = self.count("\0")
        except UnicodeError:
            if marked:
                raise InputError(f"{label}: is broken {marked.upper()} text; save it again as UTF-8") from None
            self.encoding, self.is_guessed = _likeliest(content), True
            is_binary = self.count("\0")
        if is_binary:
            raise InputError(f"{label}: is not a text file, or is damaged; save it as UTF-8 text")

    def count(self, letter: str) -> int:
        return sum(piece.count(letter) for piece in self.pieces())

    def pieces(self) -> Iterator[str]:
        decoder = codecs.getincrementaldecoder(self.encoding)("replace" if self.is_guessed else "strict")
        held = ""
        for first in range(0, self.size_bytes, _PIECE_BYTES):
            is_last = first + _PIECE_BYTES >= self.size_bytes
            piece = held + decoder.decode(self._content[first : first + _PIECE_BYTES], is_last)
            if first == 0:
                piece = piece.lstrip("\ufeff")
            if is_last:
                piece = piece.removesuffix("\x1a")
            else:  # the rest of a line end may follow in the next piece
                cut = len(piece.removesuffix("\r").removesuffix("\r"))
                piece, held = piece[:cut], piece[cut:]
            yield piece.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")

    def lines(self) -> Iterator[str]:
        begun = ""
        for piece in self.pieces():
            *lines, begun = (begun + piece).split("\n")
            if len(begun) > MAX_LINE:
                raise InputError(f"{self.label}: a line is longer than the limit of {MAX_LINE:,} characters")
            yield from lines
        yield begun


def _unmarked_wide(content: bytes) -> str:
    """In UTF-16, Latin text has a zero in every other byte."""
    even, odd = content[:400:2], content[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else ""


def _likeliest(content: bytes) -> str:
    """Windows Western, unless a sign used in units shows DOS, an old Mac, or UTF-8 with a stray byte."""
    if re.search(rb"(?:\x82[\x9f-\xf1]|\x83[\x40-\x96]){3}", content[:_PIECE_BYTES]):  # Japanese syllables
        return "cp932"
    if any(sign.encode() in content for sign in "€£°²₂"):
        return "utf-8"
    if b"\xf8C" in content or b"\xf8F" in content:
        return "cp850"
    return "mac-roman" if b"\xa1C" in content or b"\xa1F" in content else "cp1252"


def shown(text: object, width: int = 40) -> str:
    """Somebody else's text, made safe and short enough for a message."""
    words = str(text)
    return repr(words if len(words) <= width else words[: width - 3] + "...")


def fix(key: str, example: str | Sequence[str]) -> str:
    """The setting that settles a question, as a profile and the command line spell it."""
    flag = f"--{key.replace('_', '-')}"
    if isinstance(example, str) or len(example) == 1:
        return f"set {key} = {_quoted(example if isinstance(example, str) else example[0])} ({flag})"
    return f"set {key} = [{', '.join(map(_quoted, example))}] ({flag}, once for each)"


def _quoted(text: str) -> str:
    """As TOML writes it, so that it can be pasted."""
    escaped = text[:MAX_NAME].replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(letter if letter.isprintable() else f"\\U{ord(letter):08x}" for letter in escaped) + '"'


def listed(names: Iterable[str], most: int = 12) -> str:
    quoted = [shown(name, 60) for name in names]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most} more" if len(quoted) > most else "")
