"""A cold room's energy against how far and how long its thermostat is raised (Roncancio et al. 2022, Table 1)."""

from typing import Any, NamedTuple, Self

import numpy as np

from hubctl.planning.summary import rounded
from hubctl.series.timegrid import Floats, Mask
from hubctl.studies.market.room import MINUTES, Room

WINDOW_H = 12
PHASES = 60  # on each of the cycle's two slopes


class ShiftTable(NamedTuple):
    """Arrays have a row for each duration, from 1 hour up, and a column for each shift."""

    room: Room
    shifts_k: list[float]
    base_kwh: float  # in the window, unshifted
    energy_kwh: Floats  # in the window
    put_off_kwh: Floats  # what it then takes to make the room as cold as it would have been
    shed_kwh: Floats  # while shifted
    rebound_kwh: Floats  # from then until the room is as cold as it would have been
    warm_h: Floats  # at worst

    @classmethod
    def of(cls, room: Room) -> Self:
        """Averaged over where in its cycle the thermostat begins, which would otherwise drown a small saving."""
        shifts, window = room.usual_shifts_k(), min(WINDOW_H, room.hours)
        temp_c, on, weights = _phases(room)
        raised_h, shift_k, phase = np.meshgrid(range(window + 1), shifts, range(len(on)), indexing="ij")
        temp_c, on, run, warm, stored = temp_c[phase.ravel()], on[phase.ravel()], [], [], []
        for hour in range(room.hours):
            temp_c, on, run_min, warm_min = room.after_hour(hour, temp_c, on, (shift_k * (hour < raised_h)).ravel())
            run.append(run_min.reshape(phase.shape) @ weights)
            warm.append(warm_min.reshape(phase.shape))
            stored.append(room.kwh_per_k(hour) * temp_c.reshape(phase.shape) @ weights)
        kwh = np.array(run) * room.power_kw / MINUTES  # hour, hours raised, shift
        more, put_off = kwh - kwh[:, :1], np.array(stored) - np.array(stored)[:, :1]
        while_raised = np.arange(room.hours)[:, None, None] < raised_h[:, :, 0]
        columns = (
            kwh[:window].sum(axis=0),
            put_off[window - 1],
            -(more * while_raised).sum(axis=0),
            (more * ~while_raised).sum(axis=0) + put_off[-1],
            np.sum(warm, axis=0).max(axis=-1) / MINUTES,
        )
        return cls(room, shifts, float(columns[0][0, 0]), *(column[1:] for column in columns))

    @property
    def hours(self) -> range:
        return range(1, len(self.energy_kwh) + 1)

    @property
    def energy_saved_pct(self) -> Floats:
        """Cooling that is only put off is no saving."""
        return 100 * (self.base_kwh - self.energy_kwh - self.put_off_kwh) / (self.base_kwh or 1.0)

    @property
    def allowed(self) -> Mask:
        return self.warm_h <= self.room.most_warm_h + 1e-9

    def data(self) -> dict[str, Any]:
        keys = ("energy_kwh", "put_off_kwh", "energy_saved_pct", "shed_kwh", "rebound_kwh", "warm_h")
        return {
            "band_c": self.room.band_c,
            "shifts_k": self.shifts_k,
            "raised_h": list(self.hours),
            "base_kwh": round(self.base_kwh, 4),
            **{key: rounded(getattr(self, key), 4) for key in keys},
            "allowed": self.allowed.tolist(),
        }


def _phases(room: Room) -> tuple[Floats, Mask, Floats]:
    """Temperatures across the band with the compressor off and on, and the share of the time that each takes."""
    low, high = room.band_c
    duty = np.clip((room.rise_k[0, 0] - (1 - room.kept) * (low + high) / 2) / room.pull_k[0, 0], 0, 1)
    on = np.arange(2 * PHASES) >= PHASES
    across = low + (high - low) * (np.arange(PHASES) + 0.5) / PHASES
    return np.tile(across, 2), on, np.where(on, duty, 1 - duty) / PHASES
