"""Zones, moist air, crops and climate equipment."""

KINDS: dict[str, str] = {}
