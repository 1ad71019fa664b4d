"""Farms with their lights' timers set to other hours: what flexibility saves depends on what it is compared with."""

from dataclasses import replace

from hubctl.clock import Window
from hubctl.core.device import Device
from hubctl.devices.grow_light import GrowLight
from hubctl.devices.shiftable import Season
from hubctl.planning.planner import Request
from hubctl.planning.situation import assumed_states
from hubctl.studies.feeder.case import Case
from hubctl.studies.feeder.members import Member, Profile


def with_lights_from(case: Case, hour: float) -> Case | None:
    """Every farm on timers, with its first lights coming on at this hour. None if no farm has lights to move."""
    profiles = dict.fromkeys(member.profile for member in case.members if member.food_kg_per_day)
    moved = {profile: new for profile in profiles if (new := _moved(profile, hour))}
    if not moved:
        return None

    def retimed(member: Member) -> Member:
        return replace(member, profile=moved.get(member.profile, member.profile))

    return case.having(map(retimed, case.members)).with_farms(1, flexible=False)


def _moved(profile: Profile, hour: float) -> Profile | None:
    """A farm's timers move together, so that lights which take turns still do."""
    site, forecast = profile.request.site, profile.request.forecast
    timers = {name: timer for name, device in site.devices.items() if (timer := _timer(device))}
    openings = [window.opens for timer in timers.values() for season in timer for window in season.on]
    if not openings:
        return None
    by, devices = hour - min(openings), dict(site.devices)
    for name, timer in timers.items():
        light = devices[name]
        assert isinstance(light, GrowLight)
        seasons = (replace(season, on=tuple(_later(window, by) for window in season.on)) for season in timer)
        devices[name] = replace(light, timer=tuple(seasons))
    site = replace(site, devices=devices)
    request = Request(site, forecast, assumed_states(site, site.catalog(), int(forecast.grid.starts[0])))
    return Profile(request, request.baseline)


def _timer(device: Device) -> tuple[Season, ...]:
    """Of a light that may run at any time of day. Without one of its own, it has one run a day."""
    if not isinstance(device, GrowLight) or device.windows:
        return ()
    if device.timer or device.pattern or not device.quota_h or device.quota_h >= 24:
        return device.timer
    return (Season(on=(_later(Window(0, device.quota_h), device.habitual_start),)),)


def _later(window: Window, hours: float) -> Window:
    if window.hours >= 24:
        return window
    return Window((window.opens + hours) % 24, (window.closes + hours) % 24 or 24)
