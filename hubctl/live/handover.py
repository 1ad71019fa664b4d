"""An edited profile takes over from the last: states follow their relays, and dropped outputs are made safe."""

from collections.abc import Iterator
from typing import Any

from firmware_bridge import Bridge, BridgeError, Unit
from hubctl.control.memory import DroppedOutput, Memory, MeterMemory
from hubctl.core.device import Device
from hubctl.errors import InputError
from hubctl.live.last_good import record_of, site_in
from hubctl.site.wiring import Channel, Wiring


def _unit(wiring: Wiring, channel: Channel) -> Unit:
    unit: Unit = wiring.site.hardware[channel.name.partition(".")[0]]
    return unit


def _target(wiring: Wiring, channel: Channel) -> object:
    """What an output switches within its unit. The profile, not the map, names an entity, a topic or a GPIO line."""
    point = channel.point
    if point.source:
        return point.source.write, point.source.body
    return point.address if _unit(wiring, channel).model.protocol == "gpio" else point.name


def _address(wiring: Wiring, channel: Channel) -> tuple[object, ...]:
    unit = _unit(wiring, channel)
    return unit.link, unit.unit_id, _target(wiring, channel)


def _heir(old: Wiring, channel: Channel, new: Wiring) -> Channel | None:
    """The output at the same address; or else its namesake, if the unit has only been moved or replaced."""
    for other in new.channels.values():
        if _address(new, other) == _address(old, channel):
            return other
    if (namesake := new.channels.get(channel.name)) is None:
        return None
    is_replaced = _unit(new, namesake).model.name != _unit(old, channel).model.name
    return namesake if is_replaced or _target(new, namesake) == _target(old, channel) else None


def hand_over(old: Wiring, new: Wiring, memory: Memory) -> None:
    """A rename must neither restart a quota nor a minimum time."""
    heirs: dict[str, Channel] = {}
    for name, channel in old.channels.items():
        if heir := _heir(old, channel, new):
            heirs[name] = heir
        else:
            memory.profiles.dropped.append(DroppedOutput(name, record_of(old.site)))
    by_point: list[dict[str, Any]] = [memory.outputs, memory.guards, memory.owed_s]
    for records in by_point:
        renamed = {heirs[name].name: record for name, record in records.items() if name in heirs}
        records.clear()
        records.update(renamed)
    memory.sensors.clear()  # a point may now mean something else
    memory.meter = MeterMemory()

    donors = {heir.device.name: old.channels[name].device for name, heir in heirs.items()}
    gone = [device for name, device in old.site.devices.items() if name not in new.site.devices]
    for name, device in new.site.devices.items():
        alike = [other for other in (donors.get(name), *gone) if other and type(other) is type(device)]
        if name not in old.site.devices and alike:
            _inherit(memory, name, alike[0])
    for device in gone:
        for states in (memory.estimate.states, memory.baseline):
            states.pop(device.name, None)


def _inherit(memory: Memory, name: str, donor: Device) -> None:
    estimate = memory.estimate
    by_device: list[dict[str, Any]] = [estimate.states, estimate.errors, memory.baseline, memory.orders.commands]
    for records in (*by_device, memory.holds):
        if donor.name in records:
            records[name] = records[donor.name]


def release_dropped(wiring: Wiring, dropped: list[DroppedOutput]) -> Iterator[tuple[Channel, str]]:
    """Try to make each dropped output safe, dependants first. Yields it with what failed, if anything."""
    waiting = []
    for item in list(dropped):
        try:
            waiting.append((item, Wiring(site_in(item.profile))))
        except InputError:  # its own register map is gone and was not kept, so there is no way left to reach it
            dropped.remove(item)
    waiting.sort(key=lambda each: -len(each[1].all_partners[each[0].point]))
    for item, old in waiting:
        channel = old.channels[item.point]
        try:
            if not _heir(old, channel, wiring):
                with Bridge(old.site.hardware.values()) as bridge:
                    bridge.write(channel.name, channel.wire(channel.safe))
                yield channel, ""
            dropped.remove(item)
        except BridgeError as error:
            yield channel, str(error)
