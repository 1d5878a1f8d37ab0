"""Sizes to pad arrays to, so that similar problems share one compiled program."""

from collections.abc import Callable

Fit = Callable[[str, int], int]  # from a part's name and the size that it needs, to its padded size


def round_up(count: int, least: int = 1) -> int:
    """Round up to 1, 1.25, 1.5 or 1.75 times a power of two, and to at least `least`."""
    step = 2 ** max(int(count).bit_length() - 3, 0)
    return max(least, -(-count // step) * step)


def snug(part: str, count: int) -> int:
    """The `Fit` that only rounds up, with no extra padding."""
    return round_up(count)
