"""Plan and run a site's equipment for the lowest energy bill and carbon."""

from collections.abc import Iterable
from os import PathLike, fspath
from typing import Any

from hubctl.errors import HubctlError, InputError

__all__ = ["HubctlError", "InputError", "__version__", "plan"]
__version__ = "0.1.0"


def plan(profile: str | PathLike[str], start: str, changes: Iterable[str] = ()) -> dict[str, Any]:
    """The object that `hubctl plan PROFILE --start START --set CHANGE... --json` prints. It reads no log."""
    from hubctl.api import plan_as_data  # so that importing hubctl loads neither NumPy nor GLPK

    return plan_as_data(fspath(profile), start, changes)
