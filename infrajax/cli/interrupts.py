"""Ctrl-C ends a command at once and without a traceback, whenever it arrives."""

import _thread
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from infrajax.cli.common import INTERRUPTED


@contextmanager
def clean_interrupts() -> Iterator[None]:
    """For the process's entry point only. A scheduler's SIGTERM counts as Ctrl-C."""
    received: list[int] = []

    def interrupt(number: int, frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    def unraisable(failure: Any) -> None:
        # Python drops what a garbage collector's callback raises, and JAX has such a callback.
        if failure.exc_type is KeyboardInterrupt:
            threading.Timer(0.01, _thread.interrupt_main, [received[0]]).start()
        else:
            sys.__unraisablehook__(failure)

    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:  # as a shell sets it for background jobs
            signal.signal(number, interrupt)
    sys.unraisablehook = unraisable
    try:
        yield
    except BaseException as error:
        if not received:
            raise
        if not isinstance(error, SystemExit):  # an interrupted import fails in many ways
            print(INTERRUPTED, file=sys.stderr)
        with suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()
        os._exit(128 + received[0])  # a normal exit would wait for the programs still running
