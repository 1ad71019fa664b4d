"""Other people's clients, pointed at our emulator. Prints what they make of it, as JSON."""

import asyncio
import json
import sys
from types import SimpleNamespace

import aiohttp


async def shelly(port, password):
    from aioshelly.block_device import COAP, Block, BlockDevice
    from aioshelly.common import ConnectionOptions

    async with aiohttp.ClientSession() as session:

        def request(method, url, **options):  # aioshelly speaks only to port 80
            return session.request(method, url.with_port(port), **options)

        options = ConnectionOptions("127.0.0.1", "admin", password)
        device = BlockDevice(COAP(), SimpleNamespace(request=request), options)
        await Block(device, "relay", {"I": 1, "D": "relay_1"}, {}).set_state(turn="on", timer=30)
        await device.update_status()
        return device._status["relays"]


async def homewizard(port, kind):
    from homewizard_energy import HomeWizardEnergyV1
    from homewizard_energy.models import Measurement

    async with HomeWizardEnergyV1(f"127.0.0.1:{port}") as device:
        if kind == "socket":
            await device.state(power_on=True)
            return (await device.state()).power_on
        _, text = await device._request("api/v1/data")
        found = Measurement.from_dict(json.loads(text) | {"wifi_ssid": ""})  # its mark of version 1; no map reads it
        return [found.power_w, found.energy_import_kwh, found.energy_export_kwh, found.power_l2_w, found.current_l3_a]


client, port, argument = sys.argv[1:]
print(json.dumps(asyncio.run({"shelly": shelly, "homewizard": homewizard}[client](int(port), argument))))
