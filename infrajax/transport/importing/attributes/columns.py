"""A source's table of links, which keeps track of the columns that have been read."""

import re
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from infrajax.data.cells.spellings import MISSING
from infrajax.errors import DataWarning, listing
from infrajax.messages import warn
from infrajax.transport.importing.layers import find_column

MERGED = "|"  # between the values of the ways that OSMnx has merged into one edge
_BLANK = frozenset(word for word in MISSING if word != "none")  # which is a speed limit
# OpenStreetMap's, AequilibraE's, TransCAD's and Esri's names for one direction's column.
_FORWARD = ("{}:forward", "{}_ab", "ab_{}", "ft_{}", "{}_ft")
_BACKWARD = ("{}:backward", "{}_ba", "ba_{}", "tf_{}", "{}_tf")
# Columns that look like a restriction, a time, a capacity, a class of vehicle or a delay curve.
_BEARS_ON_ROUTES = re.compile(
    r"restrict|prohibit|closed|closure|banned|access|allow|conditional|seasonal|impass|barrier"
    r"|one_?way|direction|minutes|time(?!stamp|zone)|fft|duration|speed|capac|vdf|bpr|alpha|beta"
    r"|delay|penalt|toll|preload|max_?(weight|height|width|length|axle)|z_?lev|roughness"
    r"|(?<![a-z])(cap|dir|pce|pcu|hgv|hov|turns?|modes?|charge|ford|[ft]_elev|vehicle_(class|type))"
    r"(?![a-z])"
)
_SAYS_NOTHING = ("", "0", "false", "none", "default", "unknown")
_Value = TypeVar("_Value")
Parser = Callable[[str], float]


class BothWays(NamedTuple):
    """An attribute along each link and against it, with NaN where none is given."""

    forward: np.ndarray
    backward: np.ndarray

    @classmethod
    def same(cls, values: np.ndarray) -> "BothWays":
        return cls(values, values)

    def given(self) -> bool:
        return not (np.isnan(self.forward).all() and np.isnan(self.backward).all())

    def times(self, factor: "float | np.ndarray | BothWays") -> "BothWays":
        first, second = factor if isinstance(factor, BothWays) else (factor, factor)
        return BothWays(self.forward * first, self.backward * second)

    def each(self, change: Callable[[np.ndarray], np.ndarray]) -> "BothWays":
        return BothWays(change(self.forward), change(self.backward))

    def filled(self, others: "BothWays") -> "BothWays":
        return BothWays(*map(first_given, self, others))


def first_given(values: np.ndarray, others: np.ndarray | float) -> np.ndarray:
    return np.where(np.isnan(values), others, values)


def positive(values: np.ndarray) -> np.ndarray:
    """With NaN for the 0 or −1 that stands for a blank."""
    return np.where(values > 0, values, np.nan)


def typical(values: np.ndarray) -> float:
    """The median of the positive, finite values, or NaN."""
    values = values[np.isfinite(values) & (values > 0)]
    return float(np.median(values)) if len(values) else np.nan


def mapped(words: np.ndarray, meaning: Callable[[str], _Value], kind: type) -> np.ndarray:
    """The meaning of each word, worked out once for each distinct one."""
    codes, distinct = pd.factorize(words)
    return np.array([meaning(word) for word in distinct], kind)[codes]


def _word(value: object) -> str:
    text = str(value).strip().casefold()
    if text.startswith("[") and text.endswith("]"):
        return MERGED.join(sorted(re.findall(r"[^\s\[\]'\",][^\[\]'\",]*", text)))
    text = re.sub(r"^(-?\d+)[.,]0+$", r"\1", text.replace("−", "-"))
    return "" if text in _BLANK else text


def words_of(column: pd.Series) -> np.ndarray:
    """Cells as text in lower case, with "" for blanks."""
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:  # lists
        codes, distinct = pd.factorize(column.map(str, na_action="ignore"))
    return np.array([*map(_word, distinct), ""], object)[codes]


def plain_number(word: str) -> float:
    """Raises ValueError for text that is no number."""
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+(\.\d+)?", word):
        return float(word.replace(",", ""))
    return float(word.replace(",", "."))


def bears_on_routes(name: str) -> bool:
    return _BEARS_ON_ROUTES.search(re.sub(r"[\s-]+", "_", str(name).casefold())) is not None


def unread_columns(table: pd.DataFrame) -> list[str]:
    """Those that look as if they bear on routes, and that say something."""
    names = filter(bears_on_routes, table.columns)
    return [name for name in names if not np.isin(words_of(table[name]), _SAYS_NOTHING).all()]


class RawLinks:
    """Reading a column takes it out of `table`, so what is left there was not understood."""

    def __init__(self, table: pd.DataFrame, label: str) -> None:
        self.table, self.label = table.loc[:, ~table.columns.duplicated()].copy(), label

    def __len__(self) -> int:
        return len(self.table)

    def find(self, *names: str) -> str | None:
        return find_column(self.table, *names)

    def keep(self, rows: np.ndarray) -> None:
        if not rows.all():
            self.table = self.table[rows].reset_index(drop=True)

    def peek(self, *names: str) -> np.ndarray | None:
        """The words of the first of these columns that there is, which stays unread."""
        return None if (name := self.find(*names)) is None else words_of(self.table[name])

    def words(self, *names: str) -> np.ndarray | None:
        return None if (name := self.find(*names)) is None else words_of(self.table.pop(name))

    def numbers(self, *names: str, parse: Parser = plain_number) -> np.ndarray:
        """The first of these columns that there is. Blanks are NaN, as is all if there is none."""
        if (name := self.find(*names)) is None:
            return np.full(len(self), np.nan)
        if (column := self.table.pop(name)).dtype.kind in "iuf" and parse is plain_number:
            return column.to_numpy(float, na_value=np.nan, copy=True)
        strange = []

        def number(word: str) -> float:
            try:
                return parse(word) if word else np.nan
            except ValueError:
                strange.append(word)
                return np.nan

        values = mapped(words_of(column), number, float)
        if strange:
            warn(
                DataWarning,
                f"{self.label}: '{name}' holds {listing(map(repr, strange), 3)}, which could not "
                "be read, and was taken as blank. Give a plain number.",
            )
        return values

    def find_directed(self, *names: str) -> str | None:
        """The first of these that there is for one direction."""
        forms = (*_FORWARD, *_BACKWARD)
        return self.find(*(form.format(name) for name in names for form in forms))

    def directed(self, *names: str, parse: Parser = plain_number) -> BothWays:
        """Only the columns for one direction, such as `speed_ab` and `speed_ba`."""
        forward, backward = (
            self.numbers(*(form.format(name) for name in names for form in forms), parse=parse)
            for forms in (_FORWARD, _BACKWARD)
        )
        return BothWays(forward, backward)

    def both_ways(self, *names: str, parse: Parser = plain_number) -> BothWays:
        """A direction's own column, or else the link's, or else the other direction's."""
        shared = BothWays.same(self.numbers(*names, parse=parse))
        own = self.directed(*names, parse=parse)
        return own.filled(shared).filled(BothWays(own.backward, own.forward))
