"""Whom to credit for open data, with the address of each licence."""

import html
import json
import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OPENSTREETMAP = (
    "Map data © OpenStreetMap contributors, under the Open Database Licence "
    "(https://www.openstreetmap.org/copyright, https://opendatacommons.org/licenses/odbl/1-0/)."
)
GEONAMES = "Towns: GeoNames, under CC BY 4.0 (https://creativecommons.org/licenses/by/4.0/)."
_BY_SOURCE = {"OpenStreetMap": OPENSTREETMAP, "GeoNames": GEONAMES}
UNDER_MAP = '<p class="credit">'


def credit_in(notes: Iterable[str]) -> str:
    """What the licences ask for, of each source that a result's notes name."""
    text = " ".join(notes)
    return " ".join(credit for source, credit in _BY_SOURCE.items() if source in text)


def credited_page(page: str, credit: str) -> str:
    """With the credit under each map."""
    return page.replace(UNDER_MAP, f"{UNDER_MAP}{html.escape(credit)} ") if credit else page


def credited_files(files: dict[str, bytes], credit: str) -> dict[str, bytes]:
    """With the credit in each GeoJSON file, and beside the tables, as CSV has no place for it."""
    if not credit:
        return files
    member = b'{"attribution": ' + json.dumps(credit).encode() + b", "
    maps = {name: member + data[1:] for name, data in files.items() if name.endswith(".geojson")}
    return files | maps | {"credits.txt": f"{credit}\n".encode()}


def credited_figure(figure: "Figure", notes: Iterable[str]) -> "Figure":
    if credit := credit_in(notes):
        text = textwrap.fill(credit, 150, break_on_hyphens=False)
        figure.supxlabel(text, fontsize=6, color="#666677")
    return figure
