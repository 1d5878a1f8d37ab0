"""Every error and warning that infrajax raises, and helpers for their messages."""

import difflib
from collections.abc import Iterable

__all__ = [
    "BoundWarning",
    "ConvergenceWarning",
    "DataWarning",
    "GridWarning",
    "IdentificationWarning",
    "InferenceWarning",
    "InfrajaxError",
    "InfrajaxWarning",
    "InputError",
    "ModelWarning",
    "PrecisionWarning",
    "RouteDivergenceError",
    "SolverError",
]


class InfrajaxError(Exception):
    """Base of all errors. The message gives the cause and the remedy."""


class InputError(InfrajaxError, ValueError):
    """The data or a setting cannot be used. The command line exits 2."""


class RouteDivergenceError(InputError):
    """The sum over routes is infinite, because some links are too short or too cheap."""


class SolverError(InfrajaxError, RuntimeError):
    """A solver did not converge. The command line exits 3."""


class InfrajaxWarning(UserWarning):
    """Base of all warnings."""


class DataWarning(InfrajaxWarning):
    """The data can be used, but something in them may mislead."""


class ConvergenceWarning(InfrajaxWarning):
    """Part of a computation did not converge, or it has several solutions."""


class IdentificationWarning(InfrajaxWarning):
    """The data say little or nothing about some combination of parameters."""


class BoundWarning(InfrajaxWarning):
    """An estimate lies on its bound, where its standard error does not apply."""


class GridWarning(InfrajaxWarning):
    """A grid is too narrow or too coarse for the parameters."""


class InferenceWarning(InfrajaxWarning):
    """Standard errors may mislead: failed draws, say, or few clusters."""


class ModelWarning(InfrajaxWarning):
    """A result lies where the model's assumptions may not hold."""


class PrecisionWarning(InfrajaxWarning):
    """Rounding error affects the digits shown."""


def listing(items: Iterable[object], most: int = 8) -> str:
    """'a, b and c', or the first `most` items and a count of the rest."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def nearest(name: object, valid: Iterable[object]) -> str | None:
    """The valid name spelt most like `name`, if any comes close."""
    folded = {str(option).casefold(): str(option) for option in valid}
    matches = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.55)
    return folded[matches[0]] if matches else None


def check_name(kind: str, name: object, valid: Iterable[object]) -> None:
    """Refuse an unknown option or setting, suggesting the nearest valid one."""
    options = list(valid)
    if name not in options:
        guess = nearest(name, options)
        hint = f" Did you mean '{guess}'?" if guess else ""
        raise InputError(f"Unknown {kind} '{name}'.{hint} Valid names: {listing(options, 30)}.")
