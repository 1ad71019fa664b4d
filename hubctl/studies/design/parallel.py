"""Run pieces of work in forks, each of which inherits the solver's basis as it stands."""

import multiprocessing
import signal
import warnings
from collections.abc import Callable, Iterable
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from hubctl.errors import HubctlError

T = TypeVar("T")


def in_forks(tasks: Iterable[Callable[[], T]], jobs: int, done: Callable[[], None]) -> list[T]:
    """The results in order. The next task is asked for only when a place is free for it."""
    context = multiprocessing.get_context("fork")
    running: dict[Any, tuple[int, multiprocessing.process.BaseProcess]] = {}
    results: dict[int, T] = {}

    def collect() -> None:
        for reader in wait(list(running)):
            place, process = running[reader]
            results[place] = _received(reader)
            process.join()
            del running[reader]
            done()

    try:
        for place, task in enumerate(tasks):
            reader, writer = context.Pipe(duplex=False)
            process = context.Process(target=_work, args=(task, writer), daemon=True)
            with writer, warnings.catch_warnings():
                warnings.simplefilter("ignore", DeprecationWarning)  # the child takes no other thread's lock
                process.start()
            running[reader] = place, process
            while len(running) >= jobs:
                collect()
        while running:
            collect()
    finally:
        for _, child in running.values():
            child.kill()
            child.join()
    return [results[place] for place in sorted(results)]


def _work(task: Callable[[], object], writer: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C is the parent's to report
    try:
        writer.send(task())
    except Exception as error:
        writer.send(error)


def _received(reader: Any) -> Any:
    try:
        with reader:
            result = reader.recv()
    except EOFError:
        raise HubctlError("a solver process died, perhaps for lack of memory; try --jobs 1") from None
    if isinstance(result, Exception):
        raise result
    return result
