"""Runs Home Assistant's own core, web server and API on loopback, and prints a token once it is up."""

import asyncio
import sys
from datetime import timedelta

from homeassistant import auth, bootstrap, config_entries, core, loader
from homeassistant.auth.const import GROUP_ID_ADMIN
from homeassistant.setup import async_setup_component


async def main(folder, port):
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [], [])
    limit = {
        "name": "limit",
        "state": "{{ states('input_number.limit') }}",
        "step": 1,
        "set_value": {
            "action": "input_number.set_value",
            "data": {"entity_id": "input_number.limit", "value": "{{ value }}"},
        },
    }
    hall = {"name": "hall", "heater": "input_boolean.heater", "target_sensor": "sensor.hall", "target_temp": 20}
    config = {
        "homeassistant": {},
        "http": {"server_host": ["127.0.0.1"], "server_port": port},
        "api": {},
        "input_boolean": {"fan": {}, "heater": {}},
        "input_number": {"limit": {"min": 0, "max": 100}},
        "template": [{"number": [limit]}],
        "climate": [{"platform": "generic_thermostat", **hall}],
    }
    for domain in config:
        assert await async_setup_component(hass, domain, config), domain
    await hass.async_start()
    await hass.async_block_till_done()
    await hass.http.start()
    user = await hass.auth.async_create_user("hubctl", group_ids=[GROUP_ID_ADMIN])
    token = await hass.auth.async_create_refresh_token(
        user, client_name="hubctl", token_type="long_lived_access_token", access_token_expiration=timedelta(days=1)
    )
    print(hass.auth.async_create_access_token(token), flush=True)
    await asyncio.sleep(600)


asyncio.run(main(sys.argv[1], int(sys.argv[2])))
