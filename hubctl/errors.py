"""The exceptions that reach a user."""

from collections.abc import Iterable


class HubctlError(Exception):
    """Something failed in a way that the message explains."""


class InputError(HubctlError):
    """A file, key or argument is wrong. Each problem names its place and its fix."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


def nearest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the likely one, or else all of them."""
    from difflib import get_close_matches

    options = sorted(known)
    parts = sorted(word.lower().split("_"))
    reordered = [option for option in options if sorted(option.split("_")) == parts]
    if close := reordered or get_close_matches(word.lower(), options, n=1):
        return f"did you mean {close[0]!r}?"
    return f"choose from {', '.join(options)}" if options else "none is defined"
