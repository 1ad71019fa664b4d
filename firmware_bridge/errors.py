"""Everything that firmware_bridge raises."""

from collections.abc import Iterable


class BridgeError(Exception):
    """Something failed in a way that the message explains."""


class MapError(BridgeError):
    """A register map or a unit's setting is wrong. Each line names a place and its fix."""


class NotApplied(BridgeError):
    """The device acknowledged a write, but reads back something else."""

    def __init__(self, message: str, read_back: float | None = None) -> None:
        super().__init__(message)
        self.read_back = read_back


class NoReply(BridgeError):
    """One unit did not answer in time."""


class LinkDown(BridgeError):
    """The port or host cannot be reached, so no unit on it can."""


class Refused(BridgeError):
    """The device sent a Modbus exception reply."""


class LoginRefused(LinkDown):
    """The device wants a password, or another one."""


class Absent(BridgeError):
    """The device answers, but this product does not have the point."""


def nearest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word."""
    import difflib

    choices = sorted(known)
    for likely in difflib.get_close_matches(word.lower(), choices, n=1):
        return f"did you mean {likely!r}?"
    return "choose from " + ", ".join(choices) if choices else "there are none"
