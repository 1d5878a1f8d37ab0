"""Sizes to pad arrays to, so that similar problems share one compiled program."""


def round_up(count: int, least: int = 1) -> int:
    """The next of four sizes in each doubling, and at least `least`."""
    step = 2 ** max(int(count).bit_length() - 3, 0)
    return max(least, -(-count // step) * step)
