"""For how long the model may stand in for a temperature sensor that has failed."""

from hubctl.control.memory import Estimate, ModelError
from hubctl.core.step import Step

ALLOWED_ERROR_K = 1.0
LONGEST_H = 6.0
SHARE_OF_EVIDENCE = 0.25  # four hours of being checked earn one of being trusted


def earned_h(error: ModelError) -> float:
    """The time in which the model's measured error would add up to the allowed one."""
    hours = min(LONGEST_H, SHARE_OF_EVIDENCE * error.evidence_h)
    error_k_h = max(abs(error.drift_k_h), error.usual_k_h)
    if error_k_h * hours > ALLOWED_ERROR_K:
        return ALLOWED_ERROR_K / error_k_h
    return hours


def untrusted(step: Step, estimate: Estimate, blind: set[str]) -> set[str]:
    """The devices whose temperature is not measured, and would be past trust by the end of this step."""
    found = set()
    for name in blind & estimate.errors.keys():
        if "temp_c" in estimate.measured.get(name, {}):
            continue
        error = estimate.errors[name]
        if not step.site.devices[name].knows_its_weather(step) or error.blind_h + step.hours > earned_h(error):
            found.add(name)
    return found
