"""Every scheme's best tariff, and the same as plain data."""

from collections.abc import Callable
from typing import Any, NamedTuple

from hubctl.clock import iso
from hubctl.macro.settings import MqttSettings
from hubctl.planning.summary import rounded
from hubctl.studies.market import bands, search, tariffs
from hubctl.studies.market.study import Market
from hubctl.studies.market.tariffs import Tariff

TITLES = {"fixed": "fixed", "time_of_use": "time of use", "hourly": "hourly"}


class Result(NamedTuple):
    market: Market
    tariffs: list[Tariff]  # the fixed one first
    problems: list[str]

    def best(self, scheme: str) -> Tariff | None:
        """The one that earns the aggregator most, whatever the shift."""
        found = (tariff for tariff in self.tariffs if tariff.scheme == scheme)
        return max(found, key=lambda tariff: tariff.margin, default=None)

    def figures(self, tariff: Tariff) -> dict[str, float]:
        """Shares are of what the fixed tariff gives."""
        fixed, response = self.tariffs[0], tariff.response
        high = self.market.bands.of_hour == bands.NAMES.index("high")
        return {
            "shift_k": tariff.shift_k,
            "cost": tariff.bill,
            "saving_pct": _less_pct(tariff.bill, fixed.bill),
            "energy_kwh": float(response.kwh.sum()),
            "energy_saved_pct": _less_pct(response.kwh.sum(), fixed.response.kwh.sum()),
            "high_band_kwh": float(response.kwh[high].sum()),
            "margin": tariff.margin,
            "margin_bound": tariff.bound,
            "warm_h": response.warm_h,
            "highest_c": float(response.temp_c.max()),
            "final_c": float(response.temp_c[-1]),
        }

    def data(self, chosen: Tariff | None) -> dict[str, Any]:
        market, site, contract = self.market, self.market.study.site, self.market.contract
        when = {
            "times": [iso(start) for start in market.grid.starts.tolist()],
            "end": iso(market.grid.ends[-1]),
        }
        hub = getattr(site.section(MqttSettings), "name", "") or site.name
        return {
            "site": site.name,
            "zone": market.room.name,
            "currency": site.currency,
            **when,
            "bands": [bands.NAMES[band] for band in market.bands.of_hour.tolist()],
            "band_prices": dict(zip(bands.NAMES, rounded(market.bands.prices), strict=True)),
            "supplier_price": rounded(contract.supplier),
            "floor_price": rounded(contract.floor),
            "mean_price": round(contract.mean, 6),
            "cap_price": round(contract.cap, 6),
            "tariffs": [self._tariff_data(tariff) for tariff in self.tariffs],
            "signals": {hub: when | {"price": rounded(chosen.prices)}} if chosen else {},
            "problems": self.problems,
            "made_up": market.made_up,
        }

    def _tariff_data(self, tariff: Tariff) -> dict[str, Any]:
        return {
            "scheme": tariff.scheme,
            "status": "optimal" if tariff.proven else "feasible",
            **{key: round(value, 6) + 0.0 for key, value in self.figures(tariff).items()},
            "price": rounded(tariff.prices),
            "dear": tariff.dear.tolist(),
            "power_kw": rounded(tariff.response.kwh),
        }

    def series_text(self, tariff: Tariff) -> str:
        """A CSV file that a profile can name under [series]."""
        rows = zip(self.market.grid.starts.tolist(), rounded(tariff.prices), strict=True)
        header = f"time,price ({self.market.study.site.currency}/kWh)\n"
        return header + "".join(f"{iso(start)},{price:.6f}\n" for start, price in rows)


def _less_pct(amount: float, before: float) -> float:
    return float(100 * (1 - amount / before)) if before else 0.0


def clear(market: Market, progress: Callable[[float], None] = lambda share: None) -> Result:
    room, contract, settings = market.room, market.contract, market.study.settings
    result = Result(market, [tariffs.fixed(room, contract)], [])
    if (hottest := result.tariffs[0].response.temp_c.max()) > room.band_c[1] + 0.5:
        result.problems.append(f"even unshifted the room reaches {hottest:.1f} °C: its cooler cannot hold the band")
    hourly = []
    for done, shift in enumerate(market.shifts_k):

        def advance(share: float, done: int = done) -> None:
            progress((done + share) / len(market.shifts_k))

        if not (strips := tariffs.time_of_use(room, contract, shift, settings.contract.strips)):
            result.problems.append(f"no time-of-use tariff keeps the contract and the warm hours at {shift:g} K")
        found, ended = search.hourly(room, contract, shift, settings.time_limit.seconds, advance)
        if not ended:
            result.problems.append(f"the hourly search at {shift:g} K was cut short; raise time_limit")
        elif not found:
            result.problems.append(f"no hourly tariff keeps the contract and the warm hours at {shift:g} K")
        result.tariffs.extend([strips] if strips else [])
        hourly += [found] if found else []
    result.tariffs.extend(hourly)
    return result
