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
    cores = max(min(pa.cpu_count(), len(items)), 1)
    # Neighbours write to the same page of memory, which two cores would both set up at once.
    stretch = -(-len(items) // cores)
    waiting, answers = deque(sorted(range(len(items)), key=lambda n: n % stretch)), {}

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

    with ThreadPoolExecutor(cores) as pool:
        helpers = [pool.submit(work) for _ in range(cores - 1)]
        work()
    for helper in helpers:
        helper.result()
    return [answers[number] for number in range(len(items))]
