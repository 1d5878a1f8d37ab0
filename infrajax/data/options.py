"""Reading options: encoding, sheet, decimal mark, delimiter and header row."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, fields, replace
from typing import Any

from infrajax.errors import InputError, check_name

_WORDS = {"point": ".", "dot": ".", "comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t"}
_WORDS |= {"space": " "}


@dataclass(frozen=True)
class Options:
    """None means: detect it."""

    encoding: str | None = None
    sheet: str | int | None = None
    decimal: str | None = None
    delimiter: str | None = None
    header_row: int | None = None
    stata_codes: bool = False


_DETECT_ALL = Options()
_current: ContextVar[Options] = ContextVar("reading", default=_DETECT_ALL)


def current_options(**changes: Any) -> Options:
    """The options in force, with these changes."""
    for name in changes:
        check_name("reading option", name, (field.name for field in fields(Options)))
    changes = {name: value for name, value in changes.items() if value is not None}
    for name in changes.keys() & {"decimal", "delimiter"}:
        changes[name] = _WORDS.get(changes[name], changes[name])
    options = replace(_current.get(), **changes)
    if options.decimal not in (None, ".", ","):
        raise InputError(f"The decimal mark is '{options.decimal}'. Give 'point' or 'comma'.")
    if options.delimiter is not None and (
        len(options.delimiter) != 1 or options.delimiter in '"\r\n'
    ):
        raise InputError(f"The delimiter is '{options.delimiter}'. Give one character, or 'tab'.")
    if options.header_row is not None and options.header_row < 1:
        raise InputError(f"The header row is {options.header_row}. Rows count from 1.")
    try:
        codecs.lookup(options.encoding or "utf-8")
        "".encode(options.encoding or "utf-8")  # refuses codecs that are not for text
    except LookupError:
        raise InputError(
            f"Unknown encoding '{options.encoding}'. Give a name such as utf-8, utf-16, "
            "windows-1252, gb18030, big5 or shift-jis."
        ) from None
    return options


@contextmanager
def reading(**options: Any) -> Iterator[None]:
    """Apply these options of `read_table` to every file that is read inside the block."""
    token = _current.set(current_options(**options))
    try:
        yield
    finally:
        _current.reset(token)
