"""Rooms and contracts for tests, and a plain reckoning of them that shares no code with the product."""

import numpy as np

from hubctl.studies.market.room import Room
from hubctl.studies.market.tariffs import Contract

ZONE = {
    "kind": "zone",
    "temp_min_c": 1,
    "temp_max_c": 6,
    "setpoint_c": 2.5,
    "initial_temp_c": 2.5,
    "heat_capacity_kwh_per_k": 1.0,
    "envelope_kw_per_k": 0.05,
    "gains_kw": 0.5,
    "outdoor_temp_c": 20,
}
COOLER = {
    "kind": "cooler",
    "zone": "room",
    "power_kw": 1.5,
    "cop": 2,
    "follows_weather": False,
    "differential_k": 1,
}


def random_case(seed, hours):
    random = np.random.default_rng(seed)
    rise = np.repeat(random.uniform(0.02, 0.09, (hours, 1)), 60, axis=1)
    pull = np.full((hours, 60), random.uniform(0.08, 0.2))
    warm_h = random.choice([24, random.uniform(0.2, 0.7) * hours])
    room = Room("room", random.uniform(0.995, 1), rise, pull, 1.5, (2.0, 3.0), random.uniform(2, 3), 6, 3, warm_h)
    supplier = random.choice([0.4, 0.7, 1.0, 1.8], hours, p=[0.4, 0.3, 0.2, 0.1])
    floor = supplier if seed % 3 == 0 and supplier.mean() < 1 else np.full(hours, 0.4)
    contract = Contract(floor, random.uniform(1.8, 3), 1.0, random.choice([1.001, 1.05, 1.5]), supplier)
    return room, contract, float(random.choice([0.5, 1, 2, 3]))


def follow(room, shift_k, prices, mean):
    """kWh in each hour, and warm hours."""
    temp, on, warm, kwh = room.start_c, False, 0, []
    for price, rises, pulls in zip(prices, room.rise_k.tolist(), room.pull_k.tolist(), strict=True):
        low, high = (edge + shift_k * (price > mean * (1 + 1e-7)) for edge in room.band_c)
        minutes = 0
        for rise, pull in zip(rises, pulls, strict=True):
            on = True if temp > high else False if temp <= low else on
            temp = room.kept * temp + rise - pull * on
            minutes, warm = minutes + on, warm + (temp > room.warm_above_c + 0.05)
        kwh.append(minutes * room.power_kw / 60)
    return np.array(kwh), warm / 60


def best_margin(room, contract, shift_k, dear, blocks):
    """Raise the prices from their lowest, where the use per hour is highest first, until the mean is reached."""
    kwh, warm_h = follow(room, shift_k, np.where(dear, 2, 1) * contract.mean, contract.mean)
    low = np.where(dear, np.maximum(contract.floor, contract.least_dear), contract.floor)
    high = np.where(dear, contract.cap, contract.mean)
    members = sorted((blocks == block for block in set(blocks)), key=lambda hours: -kwh[hours].mean())
    prices = sum(hours * low[hours].max() for hours in members)
    left = contract.mean * len(kwh) - prices.sum()
    if warm_h > room.most_warm_h or left < -1e-9 or (prices > high + 1e-9).any():
        return None
    for hours in members:
        rise = min(left / hours.sum(), (high - prices)[hours].min())
        prices, left = prices + hours * rise, left - rise * hours.sum()
    return (prices - contract.supplier) @ kwh if left < 1e-9 else None
