"""Sentences that every report shares."""

from collections.abc import Iterable


def made_up_notice(names: Iterable[str]) -> str:
    return f"Made-up data, for trying hubctl only: {', '.join(names)}."
