"""Sharing many short tasks between the cores."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import pyarrow as pa

Item = TypeVar("Item")
Answer = TypeVar("Answer")


def on_all_cores(function: Callable[[Item], Answer], items: Sequence[Item]) -> list[Answer]:
    """`map`, which starts no further item once one has raised an error.

    A pool's own `map` wakes the caller after every item, and so makes the workers wait for the GIL.
    """
    waiting, answers = deque(range(len(items))), {}

    def work() -> None:
        try:
            while True:
                try:
                    number = waiting.popleft()
                except IndexError:
                    return
                answers[number] = function(items[number])
        finally:
            waiting.clear()

    others = min(pa.cpu_count(), len(items)) - 1
    with ThreadPoolExecutor(max(others, 1)) as pool:
        helpers = [pool.submit(work) for _ in range(others)]
        work()
    for helper in helpers:
        helper.result()
    return [answers[number] for number in range(len(items))]
