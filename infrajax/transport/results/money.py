"""Amounts of money in words."""

import re

import numpy as np

_MULTIPLES = {"thousand": 1e3, "million": 1e6, "billion": 1e9, "trillion": 1e12}
_SYMBOLS = {
    **dict.fromkeys(("us dollars", "u.s. dollars", "dollars", "usd", "us$", "$"), "$"),
    **dict.fromkeys(("euros", "euro", "eur", "€"), "€"),
    **dict.fromkeys(("pounds sterling", "gbp", "£"), "£"),
}
_WORDS = "|".join(_MULTIPLES)
_LABEL = re.compile(rf"(?i)(?:({_WORDS})s?(?: of)? )?([^\d,;()]+?)(?:,? (?:in )?({_WORDS})s?)?")


def amount(value: float) -> str:
    """To three digits, as no appraisal is surer than that."""
    return f"{float(f'{value:.3g}'):,.10g}"


def share(value: float) -> str:
    return f"{value:,.0%}" if abs(value) >= 0.0995 else f"{100 * value:.2g}%"


def currency_of(label: str) -> tuple[float, str, str] | None:
    """The currency in a unit of money, and its symbol or else its name. None if unclear."""
    found = _LABEL.fullmatch(label.strip())
    if found is None or re.search(r"(?i)illion|thousand|lakh|crore|\b(mn?|bn?|k)\b", found[2]):
        return None
    symbol = _SYMBOLS.get(found[2].casefold(), "")
    multiple = _MULTIPLES.get((found[1] or found[3] or "").casefold(), 1)
    return multiple, symbol, "" if symbol else found[2]


def money_text(value: float, label: str) -> str:
    """9,910 in "millions of US dollars" is "$9.91 billion"."""
    if (currency := currency_of(label)) is None or not np.isfinite(value):
        return amount(value) + f" ({label})" * bool(label)
    multiple, symbol, name = currency
    size = float(f"{abs(value) * multiple:.3g}")
    word = next((k for k, x in reversed(_MULTIPLES.items()) if size >= x > 1e3), "")
    number = f"{'minus ' * bool(value < 0)}{symbol}{amount(size / _MULTIPLES.get(word, 1))}"
    return " ".join(filter(None, [number, word, name]))


def a_period(periods_per_year: float) -> str:
    """The case's period, as it follows a number of vehicles."""
    usual = {1: "a year", 12: "a month", 52: "a week", 365: "a day", 8760: "an hour"}
    return usual.get(round(periods_per_year), f"a period ({periods_per_year:,.10g} make a year)")
