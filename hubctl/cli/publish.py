import json
import sys
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from hubctl.cli import common, options
from hubctl.clock import DAY, iso
from hubctl.errors import InputError
from hubctl.macro import client, results
from hubctl.macro.settings import Broker
from hubctl.macro.signal import Signal
from hubctl.series.text import decode, read_text
from hubctl.settings import keys_of, read_settings
from hubctl.studies.market.expected import Expected

WITHDRAWN_FOR_S = 7 * DAY  # no hub keeps a signal for longer


def _broker_options(command: Callable[..., None]) -> Callable[..., None]:
    """The same keys as in a profile's [mqtt] table."""
    for key, (spec, _) in reversed(keys_of(Broker).items()):
        flag = f"--{key.replace('_', '-')}"
        metavar = "FILE" if key.endswith("_file") else "LENGTH" if key == "timeout" else "TEXT"
        command = click.option(flag, required=key == "broker", metavar=metavar, help=spec.metadata["help"])(command)
    return command


@click.command()
@click.argument("result", required=False)
@click.option("--hub", "hubs", multiple=True, metavar="NAME", help="Send only to this hub. Repeatable.")
@click.option("--start", metavar="TIME", help="Move the signals to begin then, by this machine's time zone.")
@click.option("--expire-after", metavar="LENGTH", help='Such as "6h". Default: when the last step ends.')
@click.option("--withdraw", is_flag=True, help="End the hubs' present signals instead.")
@_broker_options
@common.now_option
@common.json_option
def command(
    result: str | None,
    hubs: tuple[str, ...],
    start: str | None,
    expire_after: str | None,
    withdraw: bool,
    now: str | None,
    as_json: bool,
    **connection: str | None,
) -> None:
    """Send the prices and import caps of a feeder or market result to hubs, through an MQTT broker.

    RESULT is the study's --json output, or - for standard input. A hub takes only what its profile accepts.
    For a market's tariff, it first says how the study's hubs answered it.

    \b
        hubctl market flower-market --json > result.json
        hubctl publish result.json --broker mqtt://localhost
    """
    broker, issued = _broker(connection), _instant(now, "--now")
    if not (result or (withdraw and hubs)):
        raise InputError("give a RESULT to send, or --withdraw with --hub NAME")
    text = _text(result) if result else "{}"
    signals = results.addressed(results.read_signals(text, result, issued), hubs) if result else {}
    if start:
        signals = results.moved(signals, _instant(start, "--start"))
    if withdraw:
        signals = dict.fromkeys(signals or hubs, Signal(issued, issued + WITHDRAWN_FOR_S, []))
    results.refuse_past(signals)
    if expire_after:
        latest = issued + _seconds(expire_after)
        signals = {hub: each._replace(expires=min(each.expires, latest)) for hub, each in signals.items()}
    if not withdraw:
        _show_answer(json.loads(text), signals)
    messages = [
        client.Message(broker.topic(hub, "signal"), signal.encode(), signal.expires - issued)
        for hub, signal in signals.items()
    ]
    client.publish(broker, Path.cwd(), messages)
    sent: list[dict[str, Any]] = [
        {"hub": hub, "topic": message.topic, "carries": signal.carries, "expires": iso(signal.expires)}
        for (hub, signal), message in zip(signals.items(), messages, strict=True)
    ]
    if as_json:
        common.print_json({"issued": iso(issued), "sent": sent})
        return
    rows = ([each["topic"], ", ".join(each["carries"]) or "a withdrawal", each["expires"]] for each in sent)
    click.echo(common.table(["topic", "carries", "expires"], rows))


def _show_answer(result: dict[str, Any], signals: dict[str, Signal]) -> None:
    """Before a market's tariff is sent."""
    if "tariffs" not in result:
        return
    if not (expected := Expected.read(result)):
        common.warn("the result does not say how hubs answer this tariff; run hubctl market again to see")
        return
    click.echo(expected.text(next(iter(signals.values())).currency), err=True)
    if expected.backfires:
        common.warn("this tariff backfires on hubs that plan; --withdraw ends it")
    if others := [hub for hub in signals if hub not in result["signals"]]:
        common.warn(f"the study has no hub named {', '.join(others)}, so the answer may differ")


def _broker(given: dict[str, str | None]) -> Broker:
    try:
        return read_settings(Broker, {key: value for key, value in given.items() if value is not None}, "")
    except InputError as error:
        raise options.as_flags(error) from None


def _text(result: str) -> str:
    if result != "-":
        return read_text(Path(result), results.LARGEST_RESULT_BYTES)
    content = sys.stdin.buffer.read(results.LARGEST_RESULT_BYTES + 1)
    if len(content) > results.LARGEST_RESULT_BYTES:
        raise InputError(f"standard input: larger than the limit of {results.LARGEST_RESULT_BYTES:,} bytes")
    return decode(content, "standard input")


def _instant(text: str | None, option: str) -> int:
    """There is no site here, so a time without an offset is the machine's."""
    try:
        moment = (datetime.fromisoformat(text) if text else datetime.now()).astimezone()  # noqa: DTZ005
        if 1971 <= moment.year <= 2199:
            return int(moment.timestamp())
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{option}: cannot read {text!r}; write 2026-07-02 or 2026-07-02T14:30")


def _seconds(text: str) -> int:
    if (seconds := options.length(text, "--expire-after").seconds) < 60:
        raise InputError('--expire-after: must be at least "1min"')
    return seconds
