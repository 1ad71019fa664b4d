"""Three prices from a load curve, by the Colombian rule (CREG 015-2018) as Roncancio et al. apply it."""

from typing import NamedTuple

import numpy as np

from hubctl.series.timegrid import Floats, Ints, Mask

NAMES = ("low", "middle", "high")


class Bands(NamedTuple):
    of_hour: Ints  # indices into NAMES
    prices: Floats  # of each band

    @property
    def hourly(self) -> Floats:
        return self.prices[self.of_hour]

    @property
    def high(self) -> Mask:
        mask: Mask = self.of_hour == NAMES.index("high")
        return mask


def price_bands(load: Floats, flat_price: float, middle_from: float, high_from: float, factor: float) -> Bands:
    """With mean load P and price D in each band, D is in proportion to P / factor, P and P * factor.

    The level makes factor * D_low, D_middle and D_high / factor recover the flat price on the whole load.
    """
    share = load / load.max()
    of_hour = (share >= middle_from - 1e-12).astype(np.int64) + (share >= high_from - 1e-12)
    hours = np.bincount(of_hour, minlength=3)
    if_empty = np.array([middle_from, (middle_from + high_from) / 2, 1.0])
    means = np.where(hours > 0, np.bincount(of_hour, share, 3) / np.maximum(hours, 1), if_empty)
    level = flat_price * share.sum() / (hours * means**2).sum()
    return Bands(of_hour, level * means * np.array([1 / factor, 1.0, factor]))
