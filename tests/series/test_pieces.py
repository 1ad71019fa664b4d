"""What is read a piece at a time equals what the standard library makes of the whole."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hubctl.errors import InputError
from hubctl.series import compact, text
from hubctl.series.compact import Compact
from hubctl.series.readers import cells, json_text
from hubctl.series.readers.json_text import LISTS, OBJECTS, parse_json
from hubctl.series.text import Text
from tests.series.cases import CASES, FOLDER
from tests.series.helpers import read, rows_of
from tests.series.samples import SAMPLES
from tests.series.test_kinds import check

WORDS = st.text('a€ ,]}{["\\\n', max_size=5)
DOCUMENTS = st.recursive(
    st.none() | st.booleans() | st.integers(-999, 999) | WORDS,
    lambda inner: st.lists(inner, max_size=8) | st.dictionaries(WORDS, inner, max_size=5),
    max_leaves=60,
)


def unpacked(node):
    if isinstance(node, OBJECTS):
        return {key: unpacked(value) for key, value in node.items()}
    return [unpacked(item) for item in node] if isinstance(node, LISTS) else node


def in_small_pieces(patch, piece_bytes, long):
    patch.setattr(text, "_PIECE_BYTES", piece_bytes)
    patch.setattr(json_text, "LONG", long)
    patch.setattr(compact, "BATCH_ITEMS", 3)
    patch.setattr(compact, "BATCH_BYTES", 500)
    patch.setattr(cells, "BATCH_BYTES", 500)


@given(st.lists(DOCUMENTS, min_size=1, max_size=6), st.sampled_from([None, 1]), st.data())
def test_json(document, indent, data):
    written = json.dumps(document, indent=indent)
    cut = data.draw(st.integers(1, len(written) - 1))
    with pytest.MonkeyPatch.context() as patch:
        in_small_pieces(patch, 7, 40)
        assert unpacked(parse_json(Text(written.encode(), "a"))) == json.loads(written, parse_int=str)
        with pytest.raises(InputError, match=rf"line {written[:cut].count(chr(10)) + 1}: broken JSON"):
            parse_json(Text(written[:cut].encode(), "a"))


@given(st.text("a€\r\n", min_size=1, max_size=40), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]), st.integers(4, 9))
def test_text(written, encoding, piece_bytes):
    with pytest.MonkeyPatch.context() as patch:
        in_small_pieces(patch, piece_bytes, 40)
        lines = list(Text(written.encode(encoding), "a").lines())
    assert lines == written.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")


@given(st.lists(st.lists(st.text(max_size=400), max_size=5)))
def test_a_compact_list(batches):
    kept, items = Compact(), [item for batch in batches for item in batch]
    for batch in batches:
        kept.add_batch(batch)
    assert list(kept) == [kept[n] for n in range(len(kept))] == list(reversed(kept))[::-1] == items
    assert kept[1:3] == items[1:3]


def test_every_format(monkeypatch):
    in_small_pieces(monkeypatch, 100, 60)
    for content, settings, unit, rows in SAMPLES.values():
        assert (read(content, **settings).unit, rows_of(read(content, **settings))) == (unit, rows)
    for name, case in CASES.items():
        check(read((FOLDER / name).read_bytes(), **case.settings), case)
