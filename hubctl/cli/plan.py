from collections.abc import Iterator
from pathlib import Path

import click

from hubctl.cli import common, options, timeline
from hubctl.clock import from_iso, local, midnight
from hubctl.core.site import Site
from hubctl.planning.planner import Plan, Request, lp_of, make_plan
from hubctl.planning.situation import fresh_request
from hubctl.planning.summary import estimates_data, plan_data, worst_case_data
from hubctl.site.profile import load_site

TELLING_GAP = 0.2  # a wider one shows a weak bound rather than a weak plan


@click.command()
@common.profile_argument
@options.plan_start
@options.output("--write-lp", (".lp",), "Also write the model, in the LP format.")
@common.db_option
@common.json_option
def command(
    profile: str, changes: tuple[str, ...], start: str | None, write_lp: Path | None, db: Path | None, as_json: bool
) -> None:
    """Show the best schedule, its cost, and its saving against the baseline. Touches no hardware.

    \b
        hubctl plan fern-farm --start 2026-06-21
    """
    plan = make_plan(request_for(load_site(profile, changes), start, db))
    if write_lp:
        write_lp.write_text(lp_of(plan), encoding="utf-8")
    if as_json:
        common.print_json(plan_data(plan))
    else:
        click.echo("\n".join(_lines(plan)))
    common.finish(plan.status == "fallback" or plan.trace.violations)


def request_for(site: Site, start: str | None, db: Path | None) -> Request:
    """From the logged state where `run` has left one for that time, and else from the profile's."""
    moment = common.instant(start, site.zone, "--start")
    with common.series_store(site, db) as store:
        catalog = site.catalog(store)
        common.warn_of_series(site, catalog)
        if store is not None:
            from hubctl.live.recall import logged_request

            if request := logged_request(site, common.log_path(site, db), moment):
                return request
        return fresh_request(site, catalog, midnight(moment, site.zone) if start is None else moment)


def _lines(plan: Plan) -> Iterator[str]:
    trace, site, baseline = plan.trace, plan.trace.site, plan.request.baseline
    yield f"{site.name}: {trace.when(0, '%a %Y-%m-%d %H:%M')} to {trace.when(-1, '%a %Y-%m-%d %H:%M')} ({site.zone})"
    yield from ("", timeline.timeline(trace), "")
    if switching := list(timeline.switching_times(trace)):
        yield from (*switching, "")
    yield from (timeline.comparison({"plan": trace.totals, "baseline": baseline.totals}, site.currency), "")
    if trace.violations:
        yield "This plan misses goals, so its cost is no fair saving. It comes as near to them as it can."
    else:
        yield timeline.saving(baseline.totals["cost"], trace.totals["cost"], site.currency)
        yield from timeline.demand_notice(trace.totals, baseline.totals, site.currency)
    if worst := worst_case_data(plan):
        yield (
            f"If prices go against it as far as [uncertainty] allows, it costs at most {common.number(worst['cost'])} "
            f"{site.currency}, and the baseline {common.number(worst['baseline_cost'])}."
        )
    yield from timeline.unequal_charges(site, trace.after[-1], baseline.after[-1])
    yield _quality(plan)
    if baseline.violations:
        missed = dict.fromkeys(f"{violation.device}.{violation.goal}" for violation in baseline.violations)
        yield f"The baseline misses {', '.join(missed)}."
    for name, since in estimates_data(trace).items():
        if site.catalog().is_old_export(name, from_iso(since)):
            yield f"{name} is a typical week from its older data."
        else:
            yield f"{name} is estimated from recent days, from {local(from_iso(since), site.zone)} on."
    if made_up := site.catalog().made_up:
        yield timeline.made_up_notice(made_up)
    for violation in trace.violations:
        yield f"MISSED: {violation.device} {violation.message}"


def _quality(plan: Plan) -> str:
    if plan.status == "fallback":
        return f"These are the fallback rules: {plan.failure}."
    if plan.status == "optimal":
        return "The plan is optimal."
    if plan.gap is not None and plan.gap <= TELLING_GAP:
        return f"It is the best plan found, within {plan.gap:.1%} of the best possible."
    return "It is the best plan found."
