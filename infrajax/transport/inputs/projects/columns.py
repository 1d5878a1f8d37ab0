"""Columns of the projects that nothing reads."""

from collections.abc import Collection

from infrajax.data import Table
from infrajax.errors import DataWarning, listing, nearest
from infrajax.messages import note, warn
from infrajax.transport.inputs.attributes import ATTRIBUTES
from infrajax.transport.inputs.cities import Columns
from infrajax.transport.inputs.settings import COUNT_COLUMNS, PROJECT_COLUMNS, Settings

_SYNONYMS = {
    **dict.fromkeys(("iri", "condition"), "`roughness`"),
    **dict.fromkeys(("aadt", "adt", "traffic", "count", "cars"), "`vehicles`"),
    **dict.fromkeys(("co2", "carbon", "emissions"), "`other_gain`, or the setting carbon_price"),
    **dict.fromkeys(("accidents", "deaths", "safety"), "`other_gain`, or the setting life_value"),
    **dict.fromkeys(("length", "length_km", "miles"), "`km`"),
    **dict.fromkeys(("capex", "investment", "price"), "`cost`"),
    "lanes": "`capacity`",
    "maxspeed": "`speed`",
    "time": "`minutes`",
}
_LABELS = ("", "geometry", "name", "id", "class", "line_share")


def _key(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))


def name_unread_columns(
    table: Table, column: Columns, settings: Settings, attributes: Collection[str]
) -> None:
    """Warn of a column that seems meant to count, and note any other."""
    known = [*PROJECT_COLUMNS, *(x for names in settings.count_columns.values() for x in names)]
    read = {_key(name) for name in (*(column[x] for x in known), *_LABELS)}
    others = []
    for name in (x for x in table.columns if _key(x) not in read):
        guess = nearest(name.casefold(), known)
        if meant := _SYNONYMS.get(name.casefold(), guess and f"`{guess}`"):
            warn(
                DataWarning,
                f"{table.label}: the column '{name}' is not understood, and has no effect. Did you "
                f"mean {meant}?",
            )
        else:
            others.append(repr(name))
    if others:
        note(f"{table.label}: the columns {listing(others, 8)} have no effect on the answer.")
    of_money = [name for name, attribute in ATTRIBUTES.items() if attribute.needs_money]
    unused = [x for x in (*of_money, "surface", *COUNT_COLUMNS) if column.has(table, x)]
    if unused and not settings.in_money:
        warn(
            DataWarning,
            f'{table.label}: {listing(map(repr, unused))} count only with costs = "money" in '
            "case.toml, and have no effect here.",
        )
    unused = [x for x in ATTRIBUTES if x not in (*attributes, *of_money) and column.has(table, x)]
    if unused:
        note(f"{table.label}: {listing(map(repr, unused))} have no effect without trips or trucks.")
