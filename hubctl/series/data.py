"""One column of a file or a reply, understood."""

import json
import zlib
from dataclasses import dataclass, fields, replace
from typing import Literal, Self

import numpy as np

from hubctl.clock import DAY, HOUR
from hubctl.errors import InputError
from hubctl.series.curve import Curve
from hubctl.series.timegrid import Floats, Ints, Mask

SHORT_GAP = 3 * HOUR
ENDS_ASSUMED = (
    "the times run from one step after midnight to midnight, so each is taken as the end of its period; "
    'set stamps = "end" (--stamps) to confirm it, or "start"'
)

MULTIPLIER_UNUSED = "the file names a multiplier, which is not applied"

Kind = Literal["mean", "instant", "closing"]
"""A value is its period's mean, or a reading at the period's start, or a reading at its end."""


class NoValues(InputError):
    """The content is well formed, but holds no value."""


class UnsettledDates(InputError):
    """Dates leave the order of day and month open, or do not fit the order given."""


@dataclass(frozen=True, eq=False)
class Series:
    """Periods in time order that do not overlap. A blank value is NaN."""

    starts: Ints
    ends: Ints
    values: Floats
    unit: str = ""
    kind: Kind = "mean"
    format: str = ""
    column: str = ""
    notes: tuple[str, ...] = ()
    currency: str = ""  # where the file names one, but no whole unit
    typical: bool = False
    stamp_lag: int = 0  # seconds by which the file's own stamps follow the starts
    dark_nights: bool = False  # it runs from a sunrise to a sunset, and is zero in the nights around
    open_ended: bool = False  # its last value holds until further notice
    hidden_conversion: tuple[float, float] = (1, 0)  # the factor and shift of a unit that its column does not show

    def to_bytes(self) -> bytes:
        facts = {key.name: getattr(self, key.name) for key in fields(self)[3:]}
        packer = zlib.compressobj(1)
        pieces = [packer.compress(json.dumps(facts).encode() + b"\n")]
        pieces.append(packer.compress(np.ascontiguousarray(np.diff(self.starts, prepend=0), "<i8").data))
        pieces.append(packer.compress(np.ascontiguousarray(self.ends - self.starts, "<i8").data))
        pieces.append(packer.compress(np.ascontiguousarray(self.values, "<f8").data))
        return b"".join([*pieces, packer.flush()])

    @classmethod
    def from_bytes(cls, content: bytes) -> Self | None:
        """None if the bytes are damaged."""
        try:
            head, _, packed = zlib.decompress(content).partition(b"\n")
            facts = json.loads(head)
            apart, lengths, values = np.frombuffer(packed, "<i8").reshape(3, -1)
            starts = np.cumsum(apart)
            return cls(starts, starts + lengths, values.view("<f8"), **facts | {"notes": tuple(facts["notes"])})
        except (zlib.error, ValueError, TypeError, KeyError):
            return None

    @property
    def span(self) -> tuple[int, int]:
        known = np.flatnonzero(~np.isnan(self.values))
        first, last = int(self.starts[known[0]]), int(self.ends[known[-1]])
        if not self.dark_nights:
            return first, last
        sunset = int(self.starts[-1]) if self.kind == "instant" else last
        night = max(DAY - (sunset - first) % DAY - 2 * HOUR, 0)
        return first - night, max(last, sunset + night)

    def some(self, rows: Mask) -> Self:
        return replace(self, starts=self.starts[rows], ends=self.ends[rows], values=self.values[rows])

    def held_until(self, end: int) -> Self:
        """With an end to a last value that has none."""
        if not self.open_ended:
            return self
        return replace(self, ends=np.append(self.ends[:-1], max(end, self.ends[-1])), open_ended=False)

    def steps(self) -> list[int]:
        """The lengths of the periods, commonest first."""
        lengths, counts = np.unique(self.ends - self.starts, return_counts=True)
        return [int(length) for length in lengths[np.argsort(-counts, kind="stable")]]

    def gaps(self) -> Ints:
        """The spans without a value between the first value and the last, each as a row of its start and end."""
        known = ~np.isnan(self.values)
        opens, closes = self.ends[known][:-1], self.starts[known][1:]
        return np.column_stack([opens, closes])[closes > opens]

    def curve(self) -> Curve:
        """Readings are joined by straight lines, and so are the two sides of a short gap."""
        known = ~np.isnan(self.values)
        starts, ends, left = self.starts[known], self.ends[known], self.values[known]
        right, apart = left, starts[1:] - ends[:-1]
        if self.kind == "instant":
            right = np.append(np.where(apart == 0, left[1:], left[:-1]), left[-1])
        elif self.kind == "closing":
            left = np.append(right[0], np.where(apart == 0, right[:-1], right[1:]))
        after = np.flatnonzero(apart) + 1
        bridged = np.where(apart[after - 1] <= SHORT_GAP, right[after - 1], np.nan)
        edges = np.append(np.insert(starts, after, ends[after - 1]), ends[-1])
        left, right = np.insert(left, after, bridged), np.insert(right, after, left[after])
        if self.dark_nights:
            first, last = self.span
            edges = np.concatenate([[min(first, edges[0] - 1)], edges, [max(last, edges[-1] + 1)]])
            left, right = np.pad(left, 1), np.pad(right, 1)
        return Curve(edges, left, right)

    def laid_on(self, first: int, last: int) -> Self:
        """A typical year repeated over the years from `first` to `last`. 29 February repeats the 28th."""
        midnight = (int(self.starts[0]) + DAY // 2) % DAY - DAY // 2  # of the file's own days
        moments = (self.starts - midnight).astype("M8[s]")
        month = moments.astype("M8[M]").astype(np.int64) % 12
        into_month = (moments - moments.astype("M8[M]")).astype(np.int64)
        february_day = np.where(month == 1, into_month // DAY + 1, 0)
        rows = np.concatenate([np.flatnonzero(february_day != 29), np.flatnonzero(february_day == 28)])
        is_copy = np.arange(len(rows)) >= np.count_nonzero(february_day != 29)
        years = np.array([first - DAY, last + DAY], "M8[s]").astype("M8[Y]").astype(np.int64)
        months = (np.arange(years[0], years[1] + 1)[:, None] * 12 + month[rows]).astype("M8[M]")
        laid = months.astype("M8[s]") + (into_month[rows] + is_copy * DAY)
        exists = laid.astype("M8[M]") == months
        starts, chosen = np.unique(laid[exists].astype(np.int64) + midnight, return_index=True)
        rows = np.broadcast_to(rows, laid.shape)[exists][chosen]
        ends = np.minimum(starts + (self.ends - self.starts)[rows], np.append(starts[1:], starts[-1] + 366 * DAY))
        return replace(self, starts=starts, ends=ends, values=self.values[rows])
