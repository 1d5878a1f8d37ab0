"""Fields of a result that are computed on first use."""

import functools
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import Any

_all_wanted = ContextVar("all_wanted", default=False)


@contextmanager
def wanting_all(wanted: bool) -> Iterator[None]:
    """Declare that the whole result will be written, so that lazy fields may start early."""
    token = _all_wanted.set(wanted)
    try:
        yield
    finally:
        _all_wanted.reset(token)


def ahead(compute: Callable[[], Any]) -> Callable[[], Any]:
    """Memoise `compute`. Inside `wanting_all` it starts now in a thread, or else on first use."""
    if not _all_wanted.get():
        return functools.cache(compute)
    future: Future[Any] = Future()

    def run() -> None:
        try:
            future.set_result(compute())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=copy_context().run, args=(run,)).start()
    return future.result


class Deferred:
    def __init__(self, compute: Callable[[], Any]) -> None:
        self.compute = compute


class LazyFields:
    """A mixin for frozen dataclasses: a field that holds a `Deferred` is computed on first use."""

    def __getattribute__(self, name: str) -> Any:
        value = object.__getattribute__(self, name)
        if isinstance(value, Deferred):
            object.__setattr__(self, name, value := value.compute())
        return value

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in list(vars(self))}


def with_fields(result: Any, **fields: Any) -> Any:
    """`dataclasses.replace`, without computing what is deferred."""
    return type(result)(**vars(result) | fields)
