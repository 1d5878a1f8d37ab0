"""The HTML report: one file that needs no network."""

import html
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from importlib import resources
from typing import TYPE_CHECKING

import pandas as pd

from infrajax.messages import printable
from infrajax.report.figures import to_svg
from infrajax.report.tables import SCROLL_CUE, page_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OPTION = re.compile(r"(?<![\w-])--[a-z]")
_LEAST_SCALE = 0.75  # of a figure, which keeps its text 9 px high
_PHONE = 350  # px


@dataclass(frozen=True)
class Section:
    """A heading with plain text (blank lines separate paragraphs), a table and a figure.

    `markup` is raw HTML: the caller must escape any user text in it.
    """

    title: str
    text: str = ""
    table: pd.DataFrame | None = None
    percent: Collection[str] = ()
    figure: "Figure | None" = None
    markup: str = ""
    most: int = 200  # rows of the table


def asset(name: str) -> bytes:
    return (resources.files("infrajax.report") / "assets" / name).read_bytes()


def paragraphs(texts: Sequence[str], attributes: str = "") -> str:
    return "".join(f"<p{attributes}>{html.escape(text)}</p>\n" for text in texts if text)


def names_options(text: str) -> bool:
    return bool(_OPTION.search(text))


def for_readers(text: str) -> str:
    """Without a warning's class, or the sentences that tell an analyst which option to give."""
    sentences = re.split(r"(?<=[.?]) ", re.sub(r"^\w+Warning: ", "", text))
    kept = [each for each in sentences if not names_options(each)] or sentences
    return re.sub(r"`([^`]*)`", r"“\1”", " ".join(kept))


def _picture(section: Section) -> str:
    """A narrow screen scrolls a wide figure, and does not shrink its text away."""
    assert section.figure is not None
    least = round(96 * section.figure.get_figwidth() * _LEAST_SCALE)
    picture = to_svg(section.figure, section.title)
    return SCROLL_CUE * (least > _PHONE) + (
        f'<div class="figure" style="--least:{least}px">{picture}</div>'
    )


def _contents(section: Section) -> str:
    parts = [section.markup]
    if section.table is not None:
        parts.append(page_table(section.table, section.percent, section.most))
    if section.figure is not None:
        parts.append(_picture(section))
    return "\n".join(parts)


def _without_unit(title: str) -> tuple[str, str]:
    short, mark, unit = title.partition(" (money in ")
    return short, mark + unit


def _section(number: int, section: Section) -> str:
    title, unit = map(html.escape, _without_unit(section.title))
    heading = f'<section><h2 id="s{number}">{title}{f"<small>{unit}</small>" * bool(unit)}</h2>'
    return heading + paragraphs(section.text.split("\n\n")) + _contents(section) + "</section>"


def render_page(
    title: str,
    sections: Sequence[Section],
    *,
    warnings: Sequence[str] = (),
    footer: str = "",
    opening: Section | None = None,
) -> str:
    """The whole page: the `opening` answer, the warnings, then the sections. Text is escaped."""
    titles = (html.escape(_without_unit(section.title)[0]) for section in sections)
    links = (f'<a href="#s{n}">{short}</a>' for n, short in enumerate(titles))
    opening = opening or Section("")
    cautions = paragraphs([*map(for_readers, warnings)], ' class="warning"')
    first = [_contents(opening), cautions]
    page = "\n".join(
        [
            '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{html.escape(title)}</title><style>{asset('page.css').decode()}</style>",
            f"</head><body><h1>{html.escape(title)}</h1>",
            paragraphs([*map(for_readers, opening.text.split("\n\n"))], ' class="answer"'),
            *(first if opening.figure is None else first[::-1]),  # a picture must not hide them
            f"<nav>{' '.join(links)}</nav>",
            *(_section(number, section) for number, section in enumerate(sections)),
            f"<footer>{html.escape(footer)}</footer></body></html>\n",
        ]
    )
    return printable(page)
