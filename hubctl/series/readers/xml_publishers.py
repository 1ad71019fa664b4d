"""XML, told by its root."""

import re
from itertools import chain

from hubctl.errors import InputError
from hubctl.series.readers.entsoe_xml import read_acknowledgement, read_prices
from hubctl.series.readers.green_button import read_green_button
from hubctl.series.readers.layout import Part
from hubctl.series.readers.xml_text import elements
from hubctl.series.text import Text, shown

_READERS = {
    "Publication_MarketDocument": read_prices,
    "Acknowledgement_MarketDocument": read_acknowledgement,
    **dict.fromkeys(("feed", "entry"), read_green_button),
}


def read_xml(text: Text) -> list[Part]:
    root = "html"
    if not re.match(r"\s*<(!doctype )?html", next(text.pieces()), re.IGNORECASE):
        rest = elements(text)
        first = next(rest)
        if (root := first.path[0]) in _READERS:
            return _READERS[root](chain([first], rest), text.label)
    what = "a web page" if root.lower() == "html" else f"an XML document of the kind {shown(root)}"
    raise InputError(f"{text.label}: is {what}; of XML, only ENTSO-E's prices (A44) and Green Button can be read")
