"""A study's answer as JSON data, and as the tables that the terminal and the report share."""

import math
from typing import Any, NamedTuple

import numpy as np

from hubctl.milp.expression import Floats
from hubctl.studies.design.front import Answer
from hubctl.studies.design.history import SOLAR_YIELD
from hubctl.studies.design.result import Design, Pipe, SiteDesign
from hubctl.studies.design.site_model import M2_PER_HA


class Table(NamedTuple):
    head: list[str]
    rows: list[list[str]]


def answer_data(answer: Answer, hourly: bool = False) -> dict[str, Any]:
    """Amounts are per year. With `hourly`, each has its 24 values for every one of `days`, end to end."""
    days, reference = answer.days, answer.reference
    data = {
        "study": answer.study.name,
        "status": "optimal" if answer.proven else "feasible",
        "currency": answer.study.currency,
        "solver": answer.solver,
        "front": [_design_data(answer, design, hourly) for design in answer.front],
        "reference": reference and _design_data(answer, reference, hourly),
        "roofs": {
            use: {
                "cheapest": _design_data(answer, pair[0], hourly),
                "cleanest": _design_data(answer, pair[1], hourly),
            }
            for use, pair in answer.roofs.items()
        },
        "days": [day._asdict() | {"date": day.date.isoformat()} for day in days.days],
        "reduction_error": {key: loss._asdict() for key, loss in days.losses.items()},
        "made_up": answer.study.made_up(),
        "warnings": answer.warnings,
    }
    return data | ({"inputs": {key: _listed(steps) for key, steps in days.values.items()}} if hourly else {})


def _listed(values: Floats) -> list[float]:
    return list(map(float, np.round(values, 6) + 0.0))


def _design_data(answer: Answer, design: Design, hourly: bool) -> dict[str, Any]:
    return {
        "cost": design.cost,
        "co2_kg": design.co2_kg,
        "gap": design.gap if math.isfinite(design.gap) else None,
        "investment": design.investment,
        "payback_years": answer.reference and design.payback_years(answer.reference),
        "costs": design.costs,
        "emissions_kg": design.emissions_kg,
        "sites": {name: _site_data(answer, name, site, hourly) for name, site in design.sites.items()},
        "pipes": [_pipe_data(answer, pipe, hourly) for pipe in design.pipes],
    }


def _site_data(answer: Answer, name: str, site: SiteDesign, hourly: bool) -> dict[str, Any]:
    data: dict[str, Any] = {
        "sizes": {answer.study.equipment.size_key(kind): size for kind, size in site.sizes.items()},
        "roof": site.roof,
        "crop": site.crop and {"name": site.crop.name, "condition": site.crop.condition},
    }
    if site.crop:
        harvest_kg = site.crop.yield_kg_per_ha * answer.study.sites[name].roof_m2 / M2_PER_HA
        data["crop"] |= {"yield_kg": harvest_kg, "income": harvest_kg * site.crop.price_per_kg}
        data["crop"]["assumed"] = site.crop.assumed or None
    for way, carriers in (("supplied", site.supplies), ("drawn", site.draws)):
        used = {carrier: flows for carrier, flows in carriers.items() if flows}
        data[f"{way}_kwh"] = {c: {n: float(answer.days.hours @ kw) for n, kw in f.items()} for c, f in used.items()}
        if hourly:
            data[f"{way}_kw"] = {c: {n: _listed(kw) for n, kw in f.items()} for c, f in used.items()}
    if hourly:
        data["stored_kwh"] = {kind: _listed(kwh) for kind, kwh in site.stored_kwh.items()}
    return data


def _pipe_data(answer: Answer, pipe: Pipe, hourly: bool) -> dict[str, Any]:
    forward, backward = carried_kwh(answer, pipe)
    return {
        "carrier": pipe.route.carrier,
        "from_site": pipe.route.ends[0],
        "to_site": pipe.route.ends[1],
        "length_m": pipe.route.length_m,
        "peak_kw": float(np.abs(pipe.flow_kw).max()),
        "forward_kwh": forward,
        "backward_kwh": backward,
    } | ({"flow_kw": _listed(pipe.flow_kw)} if hourly else {})


def carried_kwh(answer: Answer, pipe: Pipe) -> tuple[float, float]:
    hours = answer.days.hours
    return float(hours @ np.maximum(pipe.flow_kw, 0)), float(hours @ np.maximum(-pipe.flow_kw, 0))


def figure(value: float) -> str:
    """Whole numbers, with a decimal where they are small."""
    digits = 1 if 0 < abs(round(value, 1)) < 100 else 0
    return f"{round(value, digits) + 0.0:,.{digits}f}"


def _change(value: float, against: float) -> str:
    return f"{round(100 * (value - against) / abs(against), 1) + 0.0:+.1f} %" if abs(against) > 1e-6 else "-"


def _roofs_text(design: Design) -> str:
    uses = [site.roof_text for site in design.sites.values()]
    return "; ".join(f"{uses.count(use)} {use}" if len(uses) > 1 else use for use in dict.fromkeys(uses))


def _sizes(answer: Answer, site: SiteDesign) -> list[str]:
    return [figure(site.sizes[kind]) for kind in answer.study.equipment.offers]


def _size_heads(answer: Answer) -> list[str]:
    offers = answer.study.equipment.offers
    return [f"{kind.removesuffix('_chiller').replace('_', ' ')} {offer.unit}" for kind, offer in offers.items()]


def front_table(answer: Answer) -> Table:
    """A lone site's sizes fit in the same table."""
    money, lone, rows = answer.study.currency, len(answer.study.sites) == 1, []
    named = [("reference", answer.reference)] if answer.reference else []
    for name, design in (*named, *((str(n), design) for n, design in enumerate(answer.front, 1))):
        payback = answer.reference and design.payback_years(answer.reference)
        row = [name, figure(design.cost), figure(design.co2_kg / 1000), figure(design.investment)]
        row += [f"{payback:.1f}" if payback else "", f"{100 * design.gap:.1f} %"]
        row += _sizes(answer, *design.sites.values()) if lone else [str(len(design.pipes))]
        rows.append([*row, _roofs_text(design)])
    head = ["point", f"{money}/year", "t CO2/year", f"invest {money}", "payback years", "gap"]
    return Table([*head, *(_size_heads(answer) if lone else ["pipes"]), "roof" if lone else "roofs"], rows)


def sizes_table(answer: Answer, design: Design) -> Table:
    rows = [[name, *_sizes(answer, site), site.roof_text] for name, site in design.sites.items()]
    return Table(["site", *_size_heads(answer), "roof"], rows)


def pipes_table(answer: Answer, design: Design) -> Table:
    rows = []
    for pipe in design.pipes:
        ways = sorted(zip(carried_kwh(answer, pipe), pipe.route.ends, strict=True), reverse=True)
        amounts = pipe.route.length_m, np.abs(pipe.flow_kw).max(), *(kwh / 1000 for kwh, _ in ways)
        rows.append([pipe.route.carrier, *(end for _, end in ways), *map(figure, amounts)])
    return Table(["pipe", "from", "to", "m", "peak kW", "MWh/year", "MWh/year back"], rows)


def roofs_table(answer: Answer) -> Table:
    rows = []
    for end, aim in enumerate(("cheapest", "cleanest")):
        bare = answer.roofs.get("bare", (None, None))[end]
        for use, pair in answer.roofs.items():
            design = pair[end]
            row = [aim, use, figure(design.cost), _change(design.cost, bare.cost if bare else 0)]
            row += [figure(design.co2_kg / 1000), _change(design.co2_kg, bare.co2_kg if bare else 0)]
            rows.append([*row, f"{100 * design.gap:.1f} %", _roofs_text(design)])
    money = f"{answer.study.currency}/year"
    return Table(["design", "roofs", money, "vs bare", "t CO2/year", "vs bare", "gap", "chosen"], rows)


def series_name(key: str) -> str:
    return "sunshine" if key == SOLAR_YIELD else key.removeprefix("sites.")


def days_text(answer: Answer) -> str:
    days, losses = answer.days.days, answer.days.losses
    peaks = sum(bool(day.peak_of) for day in days)
    text = f"{len(answer.days.stand_in)} days are reduced to {len(days) - peaks} typical and {peaks} peak"
    if not losses:
        return f"{text}, without loss."
    hourly = max(losses, key=lambda key: losses[key].hourly_pct)
    yearly = max(abs(loss.total_pct) for loss in losses.values())
    return (
        f"{text}. Yearly totals are within {yearly:.1f} %; the largest hourly error (RMS) is "
        f"{losses[hourly].hourly_pct:.0f} % of the peak, in {series_name(hourly)}."
    )


def verdict(answer: Answer, design: Design) -> str:
    """The design against the reference, in a sentence."""
    if (reference := answer.reference) is None:
        return "There is no reference: the plainest plant cannot meet the demand within the limits."
    saved, cut = reference.cost - design.cost, (reference.co2_kg - design.co2_kg) / 1000
    if max(abs(saved), abs(cut)) < 0.005:
        return "Nothing beyond the reference pays at these prices."
    money = f"{figure(abs(saved))} {answer.study.currency} a year {'less' if saved > 0 else 'more'}"
    return (
        f"It costs {money} than the reference, repayments included, and emits {figure(abs(cut))} t "
        f"{'less' if cut >= 0 else 'more'} CO2."
    )


def reference_text(answer: Answer) -> str:
    sites = answer.reference.sites.values() if answer.reference else ()
    plant = dict.fromkeys(kind.replace("_", " ") for site in sites for kind, size in site.sizes.items() if size)
    *first, last = "the grid", *plant
    return f"The reference has only {', '.join(first)}{' and ' if first else ''}{last}."


def made_up_text(answer: Answer) -> str:
    keys = answer.study.made_up()
    named = ", ".join(keys) if len(keys) <= 3 else f"{len(keys)} inputs, such as {keys[-1]}"
    return f"MADE-UP DATA: {named}. Put in your own before you decide anything." if keys else ""
