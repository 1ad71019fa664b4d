"""Run a solver in a child process, so that its abort or hang cannot take the caller down."""

import contextlib
import gc
import os
import pickle
import select
import signal
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn, TypeVar

T = TypeVar("T")
_HEADER_BYTES = 8


def isolated(
    work: Callable[[Callable[[T], None]], None], seconds: float, heard: Callable[[T], None] | None = None
) -> tuple[T | None, str]:
    """Call `work(report)` in a fork. Returns the last thing it reported, and what cut it short, if anything.

    `heard` gets each report as it arrives.
    """
    reader, writer = os.pipe()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # the child takes no lock of another thread
            child = os.fork()
        if child == 0:
            _work_and_exit(work, writer, seconds)
    except OSError as error:
        os.close(reader)
        return None, f"the solver could not start: {error.strerror}"
    finally:
        os.close(writer)
    finished = False
    try:
        last, failure, finished = _listen(reader, time.monotonic() + seconds, heard)
    finally:
        os.close(reader)
        if not finished:
            os.kill(child, signal.SIGKILL)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if not finished:
        failure = f"the solver was stopped after {seconds:g} s"
    elif status < 0:
        failure = f"the solver died ({signal.Signals(-status).name})"
    return None if last is None else pickle.loads(last), failure


def _listen(reader: int, deadline: float, heard: Callable[[T], None] | None) -> tuple[bytes | None, str, bool]:
    """Reports arrive as a signed length and a body; a negative length marks an error's text."""
    received, last, failure = bytearray(), None, ""
    while (left := deadline - time.monotonic()) > 0 and select.select([reader], [], [], left)[0]:
        if not (chunk := os.read(reader, 1 << 16)):
            return last, failure, True
        received += chunk
        while len(received) >= _HEADER_BYTES:
            length = int.from_bytes(received[:_HEADER_BYTES], signed=True)
            if len(received) < (end := _HEADER_BYTES + abs(length)):
                break
            body = bytes(received[_HEADER_BYTES:end])
            last, failure = (body, failure) if length > 0 else (last, body.decode())
            if heard and length > 0:
                heard(pickle.loads(body))
            del received[:end]
    return last, failure, False


def _work_and_exit(work: Callable[[Callable[[T], None]], None], writer: int, seconds: float) -> NoReturn:
    try:
        gc.freeze()  # a collection would touch, and so copy, every page shared with the parent
        gc.set_threshold(700)
        # An orphan must not outlive its deadline, nor keep its parent's lock or serial port open.
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(int(seconds) + 2)
        nothing = os.open(os.devnull, os.O_RDWR)
        for descriptor in {int(path.name) for path in Path("/dev/fd").iterdir()} - {writer, nothing}:
            with contextlib.suppress(OSError):
                os.dup2(nothing, descriptor)
        with open(writer, "wb") as pipe:

            def send(body: bytes, sign: int) -> None:
                pipe.write((sign * len(body)).to_bytes(_HEADER_BYTES, signed=True) + body)
                pipe.flush()

            try:
                work(lambda result: send(pickle.dumps(result), 1))
            except Exception as error:
                send(f"the solver failed: {type(error).__name__}: {error}".encode(), -1)
    finally:
        os._exit(0)
