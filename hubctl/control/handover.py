"""An edited profile takes over from the last: states follow their relays, and dropped outputs are made safe."""

from collections.abc import Iterator
from typing import Any

from firmware_bridge import Bridge, BridgeError
from hubctl.control.last_good import record_of, site_in
from hubctl.control.memory import Memory, OutputMemory
from hubctl.core.device import Device
from hubctl.errors import InputError
from hubctl.site.hardware import Channel, Wiring


def _address(wiring: Wiring, channel: Channel) -> tuple[object, ...]:
    unit = wiring.site.hardware[channel.name.partition(".")[0]]
    return unit.link, unit.unit_id, channel.point.name


def hand_over(old: Wiring, new: Wiring, memory: Memory) -> None:
    """A rename must neither restart a quota nor a minimum time."""
    by_address = {_address(new, channel): channel for channel in new.channels.values()}
    outputs, donors = dict[str, OutputMemory](), dict[str, Device]()
    for name, channel in old.channels.items():
        if heir := by_address.get(_address(old, channel), new.channels.get(name)):
            outputs |= {heir.name: memory.outputs[name]} if name in memory.outputs else {}
            donors[heir.device.name] = channel.device
        else:
            memory.dropped.append({"point": name, "profile": record_of(old.site)})
    memory.outputs = outputs
    gone = [device for name, device in old.site.devices.items() if name not in new.site.devices]
    for name, device in new.site.devices.items():
        alike = [other for other in (donors.get(name), *gone) if other and type(other) is type(device)]
        if name not in old.site.devices and alike:
            records: dict[str, Any]
            for records in (memory.states, memory.baseline_states, memory.commands, memory.holds):
                records |= {name: records[alike[0].name]} if alike[0].name in records else {}
    for device in gone:
        for states in (memory.states, memory.baseline_states):
            states.pop(device.name, None)


def release_dropped(wiring: Wiring, memory: Memory) -> Iterator[tuple[Channel, str]]:
    """Try to make each dropped output safe, dependants first. Yields it with what failed, if anything."""
    in_use = {_address(wiring, channel) for channel in wiring.channels.values()}
    waiting, memory.dropped = [], [item for item in memory.dropped if item["point"] not in wiring.channels]
    for item in list(memory.dropped):
        try:
            old = Wiring(site_in(item["profile"]))
        except InputError:  # its own register map is gone too, so there is no way left to reach it
            memory.dropped.remove(item)
            continue
        waiting.append((item, old, old.channels[item["point"]]))
    for item, old, channel in sorted(waiting, key=lambda each: not each[2].output.only_with):
        try:
            if _address(old, channel) not in in_use:
                with Bridge(old.site.hardware.values()) as bridge:
                    bridge.write(channel.name, channel.wire(channel.safe))
                yield channel, ""
            memory.dropped.remove(item)
        except BridgeError as error:
            yield channel, str(error)
