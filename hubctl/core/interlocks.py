"""Plan within the interlocks that the switchboard will enforce, or a blocked load would starve."""

from collections.abc import Iterator

from hubctl.core.device import Device
from hubctl.core.hub import Hub
from hubctl.core.wiring import Output
from hubctl.milp.expression import Expr
from hubctl.settings import walk


def keep_interlocks(hub: Hub) -> None:
    """As shares of a step: a load runs no longer than its partner, and rivals no longer than the step."""
    shares = {output.point: (device, output, share) for device, output, share in _shares(hub)}
    for device, output, share in shares.values():
        for point in filter(shares.__contains__, output.only_with):
            hub.rule(device, "only_with", share <= shares[point][2])
        for point in filter(shares.__contains__, output.never_with):
            hub.rule(device, "never_with", share + shares[point][2] <= 1)


def _shares(hub: Hub) -> Iterator[tuple[Device, Output, Expr]]:
    for name, device in hub.site.devices.items():
        for _, spec, _, outputs in walk(device, name):
            if "command" in spec.metadata and not spec.metadata["point_unit"]:
                share = hub.commands.get((name, spec.metadata["command"]))
                yield from ((device, output, share) for output in outputs if share is not None)
