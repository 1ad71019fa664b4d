import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge import BridgeError, Point
from firmware_bridge.point import FORMATS, decode, encode, raw_range

ORDERS = ["ABCD", "CDAB", "BADC", "DCBA"]


@pytest.mark.parametrize(
    ("kind", "order", "value", "words"),
    [
        ("s16", "ABCD", -50, (0xFFCE,)),
        ("u16", "BADC", 0x1234, (0x3412,)),
        ("u32", "ABCD", 0x01020304, (0x0102, 0x0304)),
        ("u32", "CDAB", 0x01020304, (0x0304, 0x0102)),
        ("u32", "BADC", 0x01020304, (0x0201, 0x0403)),
        ("u32", "DCBA", 0x01020304, (0x0403, 0x0201)),
        ("s64", "CDAB", -2, (0xFFFE, 0xFFFF, 0xFFFF, 0xFFFF)),
        ("f32", "ABCD", 230.2, (0x4366, 0x3333)),
        ("f64", "ABCD", 1.5, (0x3FF8, 0, 0, 0)),
        ("s16-mirrored", "ABCD", 40, (0xFFD8, 40)),
    ],
)
def test_worked_layouts(kind, order, value, words):
    point = Point(name="p", type=kind, order=order)
    assert encode(point, value, 1) == words
    assert decode(point, words, 1) == value


@given(st.sampled_from(list(FORMATS)), st.sampled_from(ORDERS), st.sampled_from([1, 0.1, -0.01, 10]), st.data())
def test_whatever_fits_comes_back(kind, order, scale, data):
    point = Point(name="p", type=kind, order=order, offset=-40)
    low, high = raw_range(point)
    value = data.draw(st.integers(int(max(low, -1e12)), int(min(high, 1e12)))) * scale - 40
    tolerance = {"rel": 1e-6, "abs": 1e-4} if kind == "f32" else {"abs": abs(scale) / 10}
    assert decode(point, encode(point, value, scale), scale) == pytest.approx(value, **tolerance)


@given(st.integers(0, 0xFFFF), st.integers(0, 7))
def test_a_bit_field_leaves_its_neighbours(word, value):
    (written,) = encode(Point(name="p", bits=(4, 6)), value, 1, (word,))
    assert written == word & 0xFF8F | value << 4


@pytest.mark.parametrize(("kind", "value"), [("u16", -1), ("u16", 65536), ("s16", 32768), ("f32", 1e39)])
def test_a_value_never_wraps_round(kind, value):
    with pytest.raises(BridgeError, match="does not fit"):
        encode(Point(name="p", type=kind), value, 1)


@pytest.mark.parametrize(("kind", "words"), [("f32", (0x7FC0, 0)), ("f32", (0x7F80, 0)), ("s16-mirrored", (9, 9))])
def test_words_without_a_meaning(kind, words):
    with pytest.raises(BridgeError):
        decode(Point(name="p", type=kind), words, 1)
