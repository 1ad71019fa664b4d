"""The [control] table."""

from collections.abc import Iterable

from hubctl.clock import HOUR, Duration
from hubctl.core.site import Site
from hubctl.settings import Settings, setting, settings_class

USUAL_CYCLE = Duration(300)


@settings_class
class ControlSettings(Settings):
    """How `run` is called, and whom it tells when something is wrong."""

    stated_every: Duration | None = setting(
        'The time between cycles: whole minutes that divide an hour. Default: "5min"; in a simulation of a profile '
        "without hardware, plan.step.",
        None,
        key="every",
    )
    lease: Duration | None = setting(
        'Hardware with a timer goes to its safe state this long after the last cycle; "0s" arms no timer. '
        "Default: three cycles and a minute.",
        None,
    )
    stagger: Duration = setting("The pause between two starts in one cycle.", Duration(2))
    alarm_command: tuple[str, ...] = setting(
        "A program and its arguments, run when an alarm is raised or cleared. It gets JSON on standard input.",
        (),
    )
    alarm_webhook: str | None = setting(
        'A URL that gets the same JSON by POST. "env:NAME" or "file:PATH" keeps it out of the profile.', None
    )

    @property
    def every(self) -> Duration:
        return self.stated_every or USUAL_CYCLE

    @property
    def lease_s(self) -> int:
        return 3 * self.every.seconds + 60 if self.lease is None else self.lease.seconds

    def problems(self) -> Iterable[tuple[str, str]]:
        if self.every.seconds < 60 or self.every.seconds % 60 or HOUR % self.every.seconds:
            yield "every", f'{self.every} does not divide an hour into whole minutes; try "5min"'
        if 0 < self.lease_s < self.every.seconds + 60:
            yield (
                "lease",
                f"must be at least a minute longer than a cycle ({self.every}), or outputs would drop",
            )
        if self.stagger.seconds > 30:
            yield "stagger", 'must be at most "30s"'
        if self.alarm_webhook and not self.alarm_webhook.startswith(("http://", "https://", "env:", "file:")):
            yield "alarm_webhook", "must begin with http://, https://, env: or file:"


def control_of(site: Site) -> ControlSettings:
    return site.section(ControlSettings) or ControlSettings()


def cycle_h(site: Site) -> float:
    return control_of(site).every.hours
