"""Notes, warnings and progress: what a running computation tells its user."""

import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from infrajax.errors import InfrajaxWarning

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """Replace control characters, which a terminal would interpret."""
    return _CONTROL.sub("\ufffd", text)


@dataclass
class Record:
    """The notes and warnings issued during one call, each once and in order."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


_records: ContextVar[tuple[Record, ...]] = ContextVar("records", default=())
_bars: ContextVar[Any] = ContextVar("bars", default=None)


@contextmanager
def recording(*, private: bool = False) -> Iterator[Record]:
    """Collect notes and warnings. A private record hides them from the enclosing ones."""
    record = Record()
    token = _records.set((record,) if private else (*_records.get(), record))
    try:
        with warnings.catch_warnings() if private else nullcontext():
            if private:
                warnings.simplefilter("ignore", InfrajaxWarning)
            yield record
    finally:
        _records.reset(token)


def current_record() -> Record:
    """What the innermost `recording` has collected so far."""
    return (_records.get() or (Record(),))[-1]


def note(message: str) -> None:
    """Tell the user what was detected or assumed. Notes end up in the result and its report."""
    for record in _records.get():
        if message not in record.notes:
            record.notes.append(message)


def announce(message: str) -> None:
    """Tell the user at once, on standard error, of something that belongs in no result."""
    print(printable(message), file=sys.stderr, flush=True)


def warn(category: type[InfrajaxWarning], message: str) -> None:
    """Issue a named warning, and keep it with the result."""
    text = f"{category.__name__}: {message}"
    for record in _records.get():
        if text not in record.warnings:
            record.warnings.append(text)
    warnings.warn(message, category, stacklevel=2)


@contextmanager
def progress(label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Show a bar (a spinner with no total) on a terminal; yields a function that advances it."""
    if not sys.stderr.isatty():
        yield lambda steps: None
        return
    from rich.markup import escape

    with _bar_display() as display:
        task = display.add_task(escape(label), total=total)
        try:
            yield lambda steps: display.advance(task, steps)
        finally:
            display.remove_task(task)


@contextmanager
def _bar_display() -> Iterator[Any]:
    """One live display, shared by nested bars."""
    if _bars.get() is not None:
        yield _bars.get()
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as display:
        token = _bars.set(display)
        try:
            yield display
        finally:
            _bars.reset(token)
