"""The hot and chilled water of a site. A device that can give either has `offer_kw(step, balance)`."""

from hubctl.core.device import Device
from hubctl.core.site import Site
from hubctl.core.step import Step


def sources(site: Site, balance: str) -> list[Device]:
    """The plant and the stores on "heat" or "cooling"."""
    offering = (device for device in site.devices.values() if hasattr(device, "offer_kw"))
    return [device for device in offering if getattr(device, "balance", "") == balance]


def asked_kw(step: Step, balance: str, question: str, without: str = "") -> float:
    """The sum of `offer_kw`, or of the stores' `room_kw` or `refill_kw`."""
    arguments = (step, balance) if question == "offer_kw" else (step,)
    answers = (getattr(d, question, None) for d in sources(step.site, balance) if d.name != without)
    return float(sum(answer(*arguments) for answer in answers if answer))


def spare_kw(step: Step, balance: str, without: str = "") -> float:
    """What can still be drawn in this step; negative where more than that is drawn already."""
    return asked_kw(step, balance, "offer_kw", without) - step.flows[balance]
