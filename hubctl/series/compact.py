"""A list for the cells of a large file, which as Python objects would take ten times the file's size."""

import pickle
import zlib
from array import array
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, TypeVar

T = TypeVar("T")

BATCH_ITEMS = 4096
BATCH_BYTES = 2_000_000
OBJECT_BYTES = 60  # what a short text takes beyond its letters
_COMPRESSED_FROM_BYTES = 1000


class Compact(Sequence[T]):
    """Items are kept in compressed batches. Reading them in order is quick, and jumping about is not."""

    def __init__(self, items: Iterable[T] = ()) -> None:
        self._batches: list[bytes] = []
        self._ends = array("q")
        items = iter(items)
        while batch := list(islice(items, BATCH_ITEMS)):
            self.add_batch(batch)

    @classmethod
    def of_sized(cls, items: Iterable[tuple[T, int]]) -> "Compact[T]":
        """For items that may be large, each with the bytes that it takes."""
        compact, batch, batch_bytes = cls(), [], 0
        for item, size_bytes in items:
            batch.append(item)
            batch_bytes += size_bytes
            if batch_bytes > BATCH_BYTES:
                compact.add_batch(batch)
                batch, batch_bytes = [], 0
        compact.add_batch(batch)
        return compact

    def add_batch(self, batch: list[T]) -> None:
        if batch:
            pickled = pickle.dumps(batch)
            self._ends.append(len(self) + len(batch))
            self._batches.append(zlib.compress(pickled, 1) if len(pickled) >= _COMPRESSED_FROM_BYTES else pickled)

    def batches(self) -> Iterator[list[T]]:
        return map(self._batch, range(len(self._batches)))

    def _batch(self, number: int) -> list[T]:
        kept = self._batches[number]
        batch: list[T] = pickle.loads(kept if kept.startswith(pickle.PROTO) else zlib.decompress(kept))
        return batch

    def __len__(self) -> int:
        return self._ends[-1] if self._ends else 0

    def __iter__(self) -> Iterator[T]:
        return chain.from_iterable(self.batches())

    def __reversed__(self) -> Iterator[T]:
        for number in reversed(range(len(self._batches))):
            yield from reversed(self._batch(number))

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return list(islice(self, *index.indices(len(self))))
        index = range(len(self))[index]
        number = bisect_right(self._ends, index)
        return self._batch(number)[index - self._ends[number]]
