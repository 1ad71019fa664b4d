"""Every scheme's best tariff for a thermostat and for hubs that plan, and the same as plain data."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from hubctl.clock import iso
from hubctl.planning.summary import rounded
from hubctl.series.timegrid import Floats
from hubctl.studies.market import bands, search, tariffs
from hubctl.studies.market.hub_search import HubSearch
from hubctl.studies.market.hubs import Trial
from hubctl.studies.market.room import Room
from hubctl.studies.market.study import Market
from hubctl.studies.market.tariffs import Tariff

TITLES = {"fixed": "fixed", "time_of_use": "time of use", "hourly": "hourly"}
MOST_TRIED_ON_HUBS = 6  # of the time-of-use tariffs


class Proposal(NamedTuple):
    """A tariff that could be sent, with the hubs' answer to it."""

    scheme: str
    trial: Trial
    for_thermostat: Tariff | None = None

    @property
    def made_for(self) -> str:
        return "thermostat" if self.for_thermostat else "hubs"


class Result(NamedTuple):
    market: Market
    proposals: list[Proposal]  # the hubs' fixed tariff first
    problems: list[str]

    @property
    def fixed(self) -> Trial:
        return self.proposals[0].trial

    @property
    def tariffs(self) -> list[Tariff]:
        """Those for the thermostat, the fixed one first."""
        return [each.for_thermostat for each in self.proposals if each.for_thermostat]

    def best(self, scheme: str, made_for: str) -> Proposal | None:
        """For the thermostat, the one that earns the aggregator most, whatever the shift."""
        found = (each for each in self.proposals if (each.scheme, each.made_for) == (scheme, made_for))
        return max(found, key=lambda each: each.for_thermostat.margin if each.for_thermostat else 0, default=None)

    def choose(self, scheme: str, made_for: str) -> Proposal | None:
        """The best, with any harm that it would do to hubs noted among the problems."""
        if chosen := self.best(scheme, made_for):
            self.problems.extend(f"with this {TITLES[scheme]} tariff, {harm}" for harm in self._harms(chosen.trial))
        return chosen

    def _harms(self, trial: Trial) -> Iterator[str]:
        yield from trial.harms(self.fixed, self.market.bands.high)
        if (margin := trial.margin(self.market.contract.supplier)) < -1e-6 * abs(trial.bill):
            yield f"the aggregator loses {-margin:,.2f} {self.market.study.site.currency} on hubs that plan"

    def figures(self, tariff: Tariff) -> dict[str, float]:
        """The thermostat's."""
        room, fixed, response = self.market.room, self.tariffs[0], tariff.response
        assert room
        put_off = room.kwh_per_k(-1) * (response.temp_c[-1] - fixed.response.temp_c[-1])
        return {
            "shift_k": tariff.shift_k,
            **self._accounts(tariff.prices, response.kwh, fixed.response.kwh),
            "energy_saved_pct": _less_pct(response.kwh.sum() + put_off, fixed.response.kwh.sum()),
            "margin_bound": tariff.bound,
            "warm_h": response.warm_h,
            "highest_c": float(response.temp_c.max()),
            "final_c": float(response.temp_c[-1]),
        }

    def hub_figures(self, trial: Trial) -> dict[str, float]:
        """All hubs together."""
        return self._accounts(trial.prices, trial.kwh, self.fixed.kwh) | {"peak_kw": float(trial.kwh.max())}

    def figures_by_hub(self, trial: Trial) -> dict[str, dict[str, float]]:
        answers = zip(self.market.customers, trial.answers, self.fixed.answers, strict=True)
        return {
            hub.name: self._accounts(trial.prices, hub.scale * answer.kwh, hub.scale * fixed.kwh)
            for hub, answer, fixed in answers
        }

    def _accounts(self, prices: Floats, kwh: Floats, fixed_kwh: Floats) -> dict[str, float]:
        """Shares are of what the fixed tariff gives."""
        contract = self.market.contract
        return {
            "cost": float(prices @ kwh),
            "saving_pct": _less_pct(float(prices @ kwh), contract.mean * fixed_kwh.sum()),
            "energy_kwh": float(kwh.sum()),
            "energy_saved_pct": _less_pct(kwh.sum(), fixed_kwh.sum()),
            "high_band_kwh": float(kwh[self.market.bands.high].sum()),
            "margin": float((prices - contract.supplier) @ kwh),
        }

    def data(self, chosen: Proposal | None) -> dict[str, Any]:
        market, site, contract = self.market, self.market.study.site, self.market.contract
        when = {
            "times": [iso(start) for start in market.grid.starts.tolist()],
            "end": iso(market.grid.ends[-1]),
        }
        signal = when | {"price": rounded(chosen.trial.prices)} if chosen else None
        return {
            "site": site.name,
            "zone": market.room.name if market.room else None,
            "currency": site.currency,
            **when,
            "bands": [bands.NAMES[band] for band in market.bands.of_hour.tolist()],
            "band_prices": dict(zip(bands.NAMES, rounded(market.bands.prices), strict=True)),
            "supplier_price": rounded(contract.supplier),
            "floor_price": rounded(contract.floor),
            "mean_price": round(contract.mean, 6),
            "cap_price": round(contract.cap, 6),
            "tariffs": [self._tariff_data(each.for_thermostat, each) for each in self.proposals if each.for_thermostat],
            "hub_tariffs": [self._proposal_data(each) for each in self.proposals if not each.for_thermostat],
            "chosen": self._proposal_data(chosen) if chosen else None,
            "signals": {hub.name: signal for hub in market.customers} if chosen else {},
            "problems": self.problems,
            "made_up": market.made_up,
        }

    def _tariff_data(self, tariff: Tariff, proposal: Proposal) -> dict[str, Any]:
        return {
            "scheme": tariff.scheme,
            "status": "optimal" if tariff.proven else "feasible",
            **_rounded(self.figures(tariff)),
            "price": rounded(tariff.prices),
            "dear": tariff.dear.tolist(),
            "power_kw": rounded(tariff.response.kwh),
            "with_hubs": _rounded(self.hub_figures(proposal.trial)),
        }

    def _proposal_data(self, proposal: Proposal) -> dict[str, Any]:
        trial = proposal.trial
        return {
            "scheme": proposal.scheme,
            "made_for": proposal.made_for,
            **_rounded(self.hub_figures(trial)),
            "price": rounded(trial.prices),
            "power_kw": rounded(trial.kwh),
            "hubs": [{"name": name, **_rounded(figures)} for name, figures in self.figures_by_hub(trial).items()],
        }

    def series_text(self, proposal: Proposal) -> str:
        """A CSV file that a profile can name under [series]."""
        rows = zip(self.market.grid.starts.tolist(), rounded(proposal.trial.prices), strict=True)
        header = f"time,price ({self.market.study.site.currency}/kWh)\n"
        return header + "".join(f"{iso(start)},{price:.6f}\n" for start, price in rows)


def _rounded(figures: dict[str, float]) -> dict[str, float]:
    return {key: round(value, 6) + 0.0 for key, value in figures.items()}


def _less_pct(amount: float, before: float) -> float:
    return float(100 * (1 - amount / before)) if before else 0.0


def clear(market: Market, progress: Callable[[float], None] = lambda share: None) -> Result:
    fixed = Trial.of(market.customers, np.full(len(market.grid), market.contract.mean))
    result = Result(market, [Proposal("fixed", fixed)], [])
    for hub, answer in zip(market.customers, fixed.answers, strict=True):
        if answer.missed:
            result.problems.append(f"even on the fixed tariff, {hub.name} misses {', '.join(sorted(answer.missed))}")
    if market.room:
        for tariff in _for_thermostat(market, market.room, result.problems, lambda share: progress(share / 2)):
            trial = fixed if tariff.scheme == "fixed" else Trial.of(market.customers, tariff.prices)
            result.proposals.append(Proposal(tariff.scheme, trial, tariff))
    _price_for_hubs(result, lambda share: progress((1 + share) / 2))
    return result


def _price_for_hubs(result: Result, progress: Callable[[float], None]) -> None:
    market, contract, settings = result.market, result.market.contract, result.market.study.settings
    hubs = HubSearch(market.customers, contract, result.fixed, market.bands.high)
    strips = settings.contract.strips
    candidates = tariffs.equal_strips(contract, result.fixed.kwh, strips) if strips else []
    if candidates := candidates or tariffs.three_levels(contract, market.load, market.bands.high):
        trials = [hubs.attempt(prices) for prices in candidates[:MOST_TRIED_ON_HUBS]]
        result.proposals.append(Proposal("time_of_use", hubs.best_of(trials)))
    else:
        result.problems.append("no time-of-use tariff keeps the contract")
    if thermostats := [each.trial for each in result.proposals if each.scheme == "hourly"]:
        hubs.attempt(max(thermostats, key=hubs.merit).prices)  # one more place to start from
    if not hubs.hourly(settings.search_rounds, settings.time_limit.seconds, progress):
        result.problems.append("the hourly search for hubs was cut short; raise time_limit")
    result.proposals.append(Proposal("hourly", hubs.best_of(hubs.tried)))


def _for_thermostat(market: Market, room: Room, problems: list[str], progress: Callable[[float], None]) -> list[Tariff]:
    contract, settings = market.contract, market.study.settings
    found, hourly = [tariffs.fixed(room, contract)], []
    if (hottest := found[0].response.temp_c.max()) > room.band_c[1] + 0.5:
        problems.append(f"even unshifted the room reaches {hottest:.1f} °C: its cooler cannot hold the band")
    levels, strips = tariffs.three_levels(contract, market.load, market.bands.high), settings.contract.strips
    for done, shift in enumerate(market.shifts_k):

        def advance(share: float, done: int = done) -> None:
            progress((done + share) / len(market.shifts_k))

        by_time = tariffs.time_of_use(room, contract, shift, strips) if strips else None
        if by_time := by_time or tariffs.best_of(room, contract, shift, levels):
            found.append(by_time)
        else:
            problems.append(f"no time-of-use tariff keeps the contract and the warm hours at {shift:g} K")
        by_hour, ended = search.hourly(room, contract, shift, settings.time_limit.seconds, advance)
        if by_hour:
            hourly.append(by_hour)
        if not ended:
            problems.append(f"the hourly search at {shift:g} K was cut short; raise time_limit")
        elif not by_hour:
            problems.append(f"no hourly tariff keeps the contract and the warm hours at {shift:g} K")
    return found + hourly
