"""What the rows around a table say about its times: their zone, and which end of a period they mark."""

import re
from contextlib import suppress

from hubctl.series.readers.preamble import line_of, pairs
from hubctl.series.zones import find_zone

_ZONE_KEY = (
    r"(?i)(?:.*[\W_])?(?:time[ _]?zone(?:[ _]?(?:id|name))?|tz|zeitzone|tijdzone|fuseau horaire|zona horaria)\W*"
)
_ZONE_SENTENCE = (
    r"(?i)\b(?:times|time ?stamps?|dates|hours|zeiten|zeitangaben|zeitstempel|tijden|heures|horas)\b"
    r"(?: (?:are|is|given|shown|stated|expressed|sind|zijn|sont))* (?:in|en|are) (.*)"
)
_ZONE = r"(?i)((?:UTC|GMT)? ?[-+]\d\d?(?::?\d\d)?|UTC|GMT|(?:CET|MEZ|EET|WET)(?:/\w{4})?|[a-z]+(?:/[a-z_-]+){1,2})"
_STAMP = r"(?:time ?stamps?|times?|stamps?|zeitstempel|tijdstempels?|tijden|horodat\w+)"
_PERIOD = r"(?:interval|period|hour|half|quarter|slot|p[ée]riode)"
_EDGE = r"(?P<edge>start|begin|end|einde|fin\b|d[ée]but)"
_LINKS = r"(?: (?:convention|label|position|marks?|is|are|at|the))*"
_MARKS = (
    rf"\b{_STAMP}\b\D{{0,40}}?\b{_EDGE}\w* (?:of|des|der|van|de) .{{0,25}}?{_PERIOD}",
    rf"\b{_STAMP}\b{_LINKS}\W+(?:{_PERIOD}\W?)?{_EDGE}(?:ing|ning)?\W*$",
    rf"(?:^|\b(?:are|is|in) |[(:] ?){_PERIOD}[ -]{_EDGE}(?:ing|ning)\b(?![\s:=]*(?:\w+,? )?\d)",
)


def is_about_times(row: list[str]) -> bool:
    return bool(zone_named([row]) or stamps_named([row]))


def zone_named(rows: list[list[str]]) -> str:
    """The one zone that the rows give the times. Not "(UTC+01:00) Amsterdam", whose offset holds only in winter."""
    said = [value for key, value in pairs(rows) if re.fullmatch(_ZONE_KEY, key.strip())]
    said += [match[1] for row in rows if (match := re.search(_ZONE_SENTENCE, line_of(row)))]
    found = set()
    for text in said:
        if match := re.match(rf"{_ZONE}(?: time)?(?: \(.*\))?(?:$|[.,;)]| and )", text):
            with suppress(ValueError):
                find_zone(match[1].upper()[:3].replace("MEZ", "CET") if is_abbreviation(match[1]) else match[1])
                found.add(match[1])
    return found.pop() if len(found) == 1 else ""


def is_abbreviation(zone: str) -> bool:
    return bool(re.match(r"(?i)(?:CET|MEZ|EET|WET)\b", zone))


def stamps_named(rows: list[list[str]]) -> str:
    """Whether the rows say that a time marks the "start" or the "end" of its period."""
    found = set()
    for row in (*rows, *(row[:2] for row in rows if len(row) > 2)):  # more may follow a key and its value
        line = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", line_of(row)).lower()
        if match := next(filter(None, (re.search(marks, line) for marks in _MARKS)), None):
            found.add("end" if match["edge"] in ("end", "einde", "fin") else "start")
    return found.pop() if len(found) == 1 else ""
