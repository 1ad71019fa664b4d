from collections.abc import Iterator
from pathlib import Path

import click

from hubctl.cli import common, timeline
from hubctl.clock import local, parse_instant
from hubctl.errors import InputError
from hubctl.log.book import Log
from hubctl.planning.planner import Plan
from hubctl.planning.summary import plan_data
from hubctl.review.explain import Explainer, run_at, run_numbered
from hubctl.review.logged import find_log, zone_of


@click.command()
@click.argument("profile", required=False)
@click.option("--at", metavar="TIME", help="The time to explain. Default: the last run.")
@click.option(
    "--run", "number", type=click.IntRange(1, 10**9), metavar="N", help="Or a run, as `hubctl log runs` numbers them."
)
@click.option("--device", metavar="NAME", help="Only this one, and what doing otherwise would have cost.")
@click.option("--again", is_flag=True, help="Solve that run's plan again from its stored inputs and any --set.")
@common.set_option
@common.db_option
@common.json_option
def command(
    profile: str | None,
    at: str | None,
    number: int | None,
    device: str | None,
    again: bool,
    changes: tuple[str, ...],
    db: Path | None,
    as_json: bool,
) -> None:
    """Say why each device was on or off at a time. It reads only the log; with --db it needs no PROFILE.

    \b
        hubctl explain fern-farm --device lights --at 2026-06-21T14:00
        hubctl explain --db copy.db --run 412 --again --set devices.battery.grid_charging=false
    """
    if at and number:
        raise InputError("--at cannot go with --run; keep one")
    if changes and not again:
        raise InputError("--set: cannot change what was logged; add --again")
    with Log(find_log(profile, db), read_only=True) as log:
        moment = parse_instant(at, zone_of(log), "--at") if at else None
        explainer = Explainer(log, run_numbered(log, number) if number else run_at(log, moment), moment)
        if again:
            _solve_again(explainer, changes, as_json)
        else:
            _explain(explainer, device, as_json)


def _explain(explainer: Explainer, device: str | None, as_json: bool) -> None:
    run, setting = explainer.run, list(explainer.setting())
    accounts = {name: explainer.account(name) for name in explainer.devices(device)}
    otherwise = list(explainer.otherwise(device)) if device else []
    if as_json:
        about = {"run_id": run["id"], "time": run["time"], "source": run["source"], "context": setting}
        devices = {name: account._asdict() for name, account in accounts.items()}
        common.print_json(about | {"devices": devices, "otherwise": otherwise})
        return
    click.echo("\n".join([f"Run {run['id']}, {local(explainer.time, explainer.zone, '%a %Y-%m-%d %H:%M')}", *setting]))
    for name, account in accounts.items():
        click.echo("\n  ".join([f"\n{name}: {account.state}", *account.reasons]))
    if otherwise:
        click.echo("\n".join(["", *otherwise]))


def _solve_again(explainer: Explainer, changes: tuple[str, ...], as_json: bool) -> None:
    plan, logged = explainer.solve_again(changes), explainer.stored()
    assert logged
    differing = _differing(plan, logged.commands)
    if as_json:
        common.print_json(plan_data(plan) | {"logged_cost": logged.row["cost"], "differing_steps": differing})
    else:
        click.echo("\n".join(_lines(plan, logged.row["cost"], differing)))
    common.finish(plan.status == "fallback" or plan.trace.violations)


def _differing(plan: Plan, logged: list[dict[str, dict[str, float]]]) -> dict[str, int]:
    """In how many steps each device is told something else."""
    counts: dict[str, int] = {}
    for new, old in zip(plan.commands or [{}] * len(logged), logged, strict=True):
        for name in sorted(new.keys() | old.keys()):
            ours, theirs = new.get(name, {}), old.get(name, {})
            if any(abs(ours.get(key, 0.0) - theirs.get(key, 0.0)) > 1e-4 for key in ours | theirs):
                counts[name] = counts.get(name, 0) + 1
    return counts


def _lines(plan: Plan, logged_cost: float, differing: dict[str, int]) -> Iterator[str]:
    trace, currency = plan.trace, plan.trace.site.currency
    yield f"The plan of {trace.when(0)}, solved again ({plan.status}):\n\n{timeline.timeline(trace)}\n"
    yield f"Cost: {trace.totals['cost']:,.2f} {currency}; as logged, {logged_cost:,.2f} {currency}."
    steps = ", ".join(f"{name} in {count}" for name, count in differing.items())
    yield (f"Of {len(trace.grid)} steps it differs for {steps}." if differing else "Every command is as logged.")
    if differing and abs(trace.totals["cost"] - logged_cost) < 0.005:
        yield "The two cost the same, so the difference is a tie."
    yield from (f"MISSED: {violation.device} {violation.message}" for violation in trace.violations)
