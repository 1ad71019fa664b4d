"""Elements, with escaping that cannot be forgotten, and numbers as people read them."""

import math
from collections.abc import Iterable
from html import escape


class Html(str):
    """Text that is already markup."""


Content = str | Iterable["Content"]


def join(*content: Content) -> Html:
    return Html("".join(map(_markup, content)))


def _markup(content: Content) -> str:
    if isinstance(content, str):
        return content if isinstance(content, Html) else escape(content, quote=False)
    return join(*content)


def tag(name: str, /, *content: Content, **attributes: object) -> Html:
    """`tag("td.number.bad", text, data_tip=...)`: classes follow the name, and None leaves an attribute out."""
    element, *classes = name.split(".")
    attributes["class"] = " ".join(filter(None, classes)) or None
    written = "".join(
        f' {key.replace("_", "-")}="{_attribute(value)}"' for key, value in attributes.items() if value is not None
    )
    return Html(f"<{element}{written}>{join(*content)}</{element}>")


def _attribute(value: object) -> str:
    return escape(str(value), quote=False).replace('"', "&#34;")


def decimals_for(size: float) -> int:
    """Enough to show three digits of a number this large."""
    return min(6, max(0, 2 - math.floor(math.log10(size)))) if 0 < size < math.inf else 0


def number(value: float | None, decimals: int | None = None) -> str:
    if value is None or not math.isfinite(value):
        return "–"
    if decimals is None:
        decimals = decimals_for(abs(value)) if abs(value) > 1e-7 else 0
    return f"{round(value, decimals) + 0.0:,.{decimals}f}".replace("-", "−")


def percent(share: float) -> str:
    """A CSS length."""
    return f"{round(100 * share, 2):g}%"
