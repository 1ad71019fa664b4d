"""A series as a function of time, and its mean over any span."""

import numpy as np

from hubctl.series.timegrid import Floats, Ints


class Curve:
    """Straight pieces between `edges`, each from its `left` to its `right` value; NaN where unknown."""

    def __init__(self, edges: Ints, left: Floats, right: Floats | None = None) -> None:
        right = left if right is None else right
        self.edges = edges
        self.known = ~(np.isnan(left) | np.isnan(right))
        seconds = np.diff(edges)
        self._left = np.where(self.known, left, 0.0)
        self._slope = np.where(self.known, right - left, 0.0) / seconds
        self._area = np.concatenate([[0.0], np.cumsum((self._left + self._slope * seconds / 2) * seconds)])
        self._seconds = np.concatenate([[0], np.cumsum(seconds * self.known)])
        self._known_ends = edges[1:][self.known]

    def mean(self, starts: Ints, ends: Ints) -> tuple[Floats, Ints]:
        """The mean over the known part of each span, and the seconds of that part."""
        edges, last_piece = self.edges, len(self.known) - 1
        starts = np.minimum(np.maximum(starts, edges[0]), edges[-1])
        ends = np.minimum(np.maximum(ends, starts), edges[-1])
        first = np.minimum(edges.searchsorted(starts, side="right") - 1, last_piece)
        last = np.maximum(edges.searchsorted(ends) - 1, first)
        head_end = np.minimum(ends, edges[first + 1])
        head = self._left[first] + self._slope[first] * ((starts + head_end) / 2 - edges[first])
        head_s = (head_end - starts) * self.known[first]
        spans_more = last > first
        if not spans_more.any():
            return head, head_s
        tail_s = (ends - edges[last]) * self.known[last]
        tail = self._left[last] + self._slope[last] * tail_s / 2
        area = head * head_s + (self._area[last] - self._area[first + 1]) + tail * tail_s
        seconds = head_s + self._seconds[last] - self._seconds[first + 1] + tail_s
        # A span within one piece gets that piece's value to the last digit.
        return np.where(spans_more, area / np.maximum(seconds, 1), head), np.where(spans_more, seconds, head_s)

    def known_before(self, instants: Ints) -> Ints:
        """The latest moment up to each instant at which a known stretch reaches; -1 if there is none."""
        ended = np.concatenate([[-1], self._known_ends[self._known_ends <= instants.max()]])
        piece = self.edges.searchsorted(instants) - 1
        inside = (piece >= 0) & (piece < len(self.known)) & self.known[piece.clip(0, len(self.known) - 1)]
        return np.where(inside, instants, ended[np.maximum(ended.searchsorted(instants, side="right") - 1, 0)])
