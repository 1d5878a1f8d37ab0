"""Turn restrictions, which are counted in a warning or built into their junctions."""

import numpy as np
import pandas as pd

from infrajax.errors import DataWarning
from infrajax.messages import note, warn
from infrajax.transport.importing.layers import Turns, id_text


def _arcs(links: pd.DataFrame, column: str) -> pd.DataFrame:
    """Each open direction of each link."""
    way = links["oneway"].to_numpy() if "oneway" in links else np.zeros(len(links))
    own = pd.DataFrame({"row": links.index, "link": id_text(links[column])})
    onward = own.assign(way=1, tail=links["from"], head=links["to"])[way >= 0]
    back = own.assign(way=-1, tail=links["to"], head=links["from"])[way <= 0]
    return pd.concat([onward, back], ignore_index=True).reset_index(names="arc")


def _all_turns(arcs: pd.DataFrame, rules: pd.DataFrame) -> pd.DataFrame:
    """Every turn at the nodes where one is banned or delayed, with `banned` and `minutes`."""
    arriving = arcs[arcs["head"].isin(rules["node"])]
    turns = arriving.merge(arcs, left_on="head", right_on="tail", suffixes=("_in", "_out"))
    turns = turns.rename(columns={"head_in": "node", "link_in": "arriving", "link_out": "leaving"})
    turns["u_turn"] = turns["tail_in"] == turns["head_out"]
    keys = ["node", "arriving", "leaving"]
    turns = turns.merge(rules.drop_duplicates(keys), "left", keys)
    # A rule from a way onto itself is about turning back, though the way may also run on.
    turns["rule"] = turns["rule"].mask((turns["arriving"] == turns["leaving"]) & ~turns["u_turn"])
    only, listed = turns["rule"] == "only", turns["rule"] == "listed"
    turns["banned"] = (
        (turns["rule"] == "no")
        | (only.groupby(turns["arc_in"]).transform("any") & ~only)
        | (listed.groupby(turns["node"]).transform("any") & ~listed)
    )
    turns["minutes"] = turns["minutes"].fillna(0) * ~turns["banned"]
    turns["counted"] = turns["banned"] & (~turns["u_turn"] | (turns["rule"] == "no"))
    return turns[
        (turns["counted"] | (turns["minutes"] > 0)).groupby(turns["node"]).transform("any")
    ]


def _split(
    cities: pd.DataFrame, links: pd.DataFrame, arcs: pd.DataFrame, turns: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give each way in and out its own node, and each allowed turn a link of no length.

    The junction's own node remains, for the routes that start or end there.
    """
    into, out_of = (arcs[end].isin(turns["node"]) for end in ("head", "tail"))
    number = arcs["arc"].map(str)
    head = arcs["head"].mask(into, arcs["head"] + " in " + number)
    tail = arcs["tail"].mask(out_of, arcs["tail"] + " out " + number)
    moved = arcs[into | out_of]
    onward = (moved["way"] > 0).to_numpy()
    ends = tail[moved.index].to_numpy(), head[moved.index].to_numpy()
    roads = links.loc[moved["row"]].assign(oneway=moved["way"].to_numpy())
    roads["from"], roads["to"] = np.where(onward, ends, ends[::-1])

    allowed = turns[~turns["banned"]]
    starts = [head[allowed["arc_in"]], head[into], arcs["tail"][out_of]]
    stops = [tail[allowed["arc_out"]], arcs["head"][into], tail[out_of]]
    joins = pd.DataFrame({"from": np.concatenate(starts), "to": np.concatenate(stops)})
    joins = joins.assign(km=0.0, type="regular", oneway=1, minutes=0.0)
    joins.loc[: len(allowed) - 1, "minutes"] = allowed["minutes"].to_numpy()
    links = pd.concat([links.drop(moved["row"].unique()), roads, joins], ignore_index=True)

    places = cities.set_index("id").filter(["lon", "lat"])
    added = places.loc[[*arcs["head"][into], *arcs["tail"][out_of]]]
    added = added.assign(id=[*head[into], *tail[out_of]], name="", population=0.0, through=1)
    through = cities.get("through", pd.Series(1, cities.index)).mask(
        cities["id"].isin(turns["node"]), 0
    )
    cities = pd.concat([cities.assign(through=through), added], ignore_index=True)
    return cities, links.assign(oneway=links["oneway"].fillna(0).astype(int))


def with_turns(
    cities: pd.DataFrame, links: pd.DataFrame, rules: Turns, honour: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables with these restrictions built in; or as they are, after a warning."""
    if rules.unread:
        warn(
            DataWarning,
            f"{rules.label}: {rules.unread:,} turn restrictions run over several ways or hold only "
            "at times, and are ignored.",
        )
    arcs = _arcs(links, rules.link_column)
    turns = _all_turns(arcs, rules.table)
    if "through" in cities:
        turns = turns[~turns["node"].isin(cities["id"][cities["through"] == 0])]
    if not len(turns):
        return cities, links
    bans, delays = int(turns["counted"].sum()), int((turns["minutes"] > 0).sum())
    what = f"{bans:,} banned turn{'s' * (bans != 1)}" + f" and {delays:,} turn penalties" * bool(
        delays
    )
    if not honour:
        warn(
            DataWarning,
            f"{rules.label}: turn restrictions are ignored ({what}), so some routes are too "
            "short. --turn-bans honours them.",
        )
        return cities, links
    note(f"{turns['node'].nunique():,} junctions were split into one-way links, for {what}.")
    return _split(cities, links, arcs, turns)
