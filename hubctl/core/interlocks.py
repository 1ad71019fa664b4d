"""Plan within the interlocks that the switchboard will enforce, or a blocked load would starve."""

from collections.abc import Iterator
from typing import Any

from hubctl.core.hub import Hub
from hubctl.core.site import Site
from hubctl.core.trace import Trace
from hubctl.core.wiring import Output, output_keys

Share = tuple[str, str]  # a device and a key of its command


def keep_interlocks(hub: Hub) -> None:
    """As shares of a step: a load runs no longer than its partner, and rivals no longer than the step."""
    for rule, first, second in _interlocks(hub.site):
        if first in hub.commands and second in hub.commands:
            hub.rule(hub.site.devices[first[0]], rule, _excess(rule, hub.commands[first], hub.commands[second]) <= 0)


def breaks_interlocks(trace: Trace) -> bool:
    return any(
        _excess(rule, trace.commanded(*first), trace.commanded(*second)).max() > 1e-6
        for rule, first, second in _interlocks(trace.site)
    )


def _excess(rule: str, first: Any, second: Any) -> Any:
    return first - second if rule == "only_with" else first + second - 1


def _interlocks(site: Site) -> Iterator[tuple[str, Share, Share]]:
    shares: dict[str, tuple[Output, Share]] = {}
    for name, device in site.devices.items():
        kind: type = type(device)
        for spec in output_keys(kind):
            if not spec.metadata["point_unit"]:
                share = name, spec.metadata["command"]
                shares |= {output.point: (output, share) for output in getattr(device, spec.name)}
    for output, share in shares.values():
        for rule in ("only_with", "never_with"):
            yield from ((rule, share, shares[point][1]) for point in getattr(output, rule) if point in shares)
