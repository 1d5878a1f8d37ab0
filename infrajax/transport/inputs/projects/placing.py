"""The links of a case, and the projects' rows as edits of them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from infrajax.messages import note
from infrajax.transport.inputs.attributes import ATTRIBUTES
from infrajax.transport.inputs.links import LinkRows
from infrajax.transport.inputs.projects.edits import FIELD, TIME, Edits, blank_edits, type_ranks
from infrajax.transport.inputs.projects.upgrades import Upgrade
from infrajax.transport.inputs.roads import Roads, halved, take
from infrajax.transport.inputs.settings import Settings
from infrajax.transport.model.roads.arcs import UNSET, Arcs


def _built(rows: LinkRows, old: Arcs) -> np.ndarray:
    """The edits of rows that add roads. One that rebuilds a road keeps what it leaves blank."""
    values, new = blank_edits(len(rows)), rows.as_arcs()
    for name, attribute in ATTRIBUTES.items():
        values[:, FIELD[name]] = getattr(new, name) if attribute.needs_money else rows.given(name)
    for name in ("open", "km", "extra_cost"):
        values[:, FIELD[name]] = getattr(new, name)
    longer = np.divide(new.km, old.km, out=np.ones(len(rows)), where=old.km > 0)
    kept = (
        np.where(old.minutes == UNSET, UNSET, old.minutes * longer),
        old.speed,
        old.has_type_speed,
    )
    timed = np.where(new.has_type_speed, kept, (new.minutes, new.speed, new.has_type_speed))
    values[:, TIME] = timed.T
    values[np.ix_(new.has_type_speed & (old.minutes == UNSET), TIME)] = np.nan
    return values


def _note_rebuilt(rows: LinkRows, old: Arcs) -> None:
    dropped = (
        name
        for name, attribute in ATTRIBUTES.items()
        if attribute.needs_money
        and (old.open & np.isnan(rows.given(name)) & (getattr(old, name) != attribute.blank)).any()
    )
    if names := " or ".join(dropped):
        note(
            f"A road that a project adds in place of another does not keep its {names}. Give a "
            "value in the project's row to keep it. A blank time or capacity is the old road's."
        )


def place(
    today: LinkRows,
    rows: LinkRows,
    upgrades: list[Upgrade],
    project: np.ndarray,
    settings: Settings,
) -> tuple[Roads, Edits, np.ndarray]:
    """The roads, the edits, and the km of today's roads that each row replaces (NaN for none).

    `project` numbers the project of each row of the user's table. A row that adds or removes
    stands for all roads of its type and direction between its nodes. The roads that a project adds
    there take the places of today's, shortest first, and further ones are new links.
    """
    every, count = today.followed_by(rows), len(today)
    row, pair, way = halved(every)
    owner = np.append(np.full(count, -1), project[rows.source])[row]
    table = pd.DataFrame({"row": row, "way": way, "km": every.km[row], "project": owner})
    table["side"] = table.groupby([pair, way, every.type[row]]).ngroup()
    # Sorted by all that tells two roads apart, so that the order of rows never matters.
    order = np.lexsort((*every.attributes[row].T, every.extra_cost[row], every.km[row]))
    built = table.iloc[order].query("km < inf")
    built = built.assign(rank=built.groupby(["side", "project"]).cumcount())
    built["link"] = built.groupby(["side", "rank"]).ngroup()
    links = built.sort_values(["link", "project"]).drop_duplicates("link")
    source, exists = links["row"].to_numpy(), (links["project"] < 0).to_numpy()
    own = every.take(source)
    own = replace(own, attributes=np.where(exists[:, None], own.attributes, np.nan))
    arcs = own.as_arcs()._replace(open=exists)
    roads = Roads(
        own.ends,
        links["way"].to_numpy(),
        arcs,
        today,
        np.where(exists, source, -1),
        own.source,
        settings.road_types,
    )

    old, added = built.query("project < 0"), built.query("project >= 0")
    replaced = table.query("project >= 0").merge(old, on="side", suffixes=("", "_today"))
    closed = blank_edits(len(replaced))
    closed[:, FIELD["open"]] = 0
    new, before = every.take(added["row"].to_numpy()), take(arcs, added["link"].to_numpy())
    _note_rebuilt(new, before)
    parts = [
        (replaced["project"].to_numpy(), replaced["link"].to_numpy(), closed),
        (added["project"].to_numpy(), added["link"].to_numpy(), _built(new, before)),
    ]
    sides = old.groupby("row")["link"].agg(["first", "last"]).to_numpy()
    for each in upgrades:
        changed = ~np.isnan(each.values).all(1)
        link, values = sides[each.route[changed]].ravel(), each.values[changed].repeat(2, 0)
        parts.append((np.full(len(link), project[each.source]), link, values))
    owner, link, values = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(owner, kind="stable")
    edits = Edits(owner[order], link[order], values[order], type_ranks(settings))

    removed = replaced[np.isinf(replaced["km"])]
    once = removed["km_today"] * ~removed.duplicated(["project", "row_today"])
    km = once.groupby(removed["row"] - count).sum().reindex(range(len(rows))).to_numpy(float)
    return roads, edits.composed(np.arange(project.max(initial=-1) + 1)[:, None].tolist()), km
