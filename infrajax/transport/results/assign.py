"""The result of an assignment."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from infrajax.data.formats.omx import omx_bytes
from infrajax.errors import InputError
from infrajax.report import Section
from infrajax.report.atlas import Layer
from infrajax.report.credits import credited_figure
from infrajax.report.result import Result, plain
from infrajax.transport.inputs.case import Case
from infrajax.transport.model.geography import NO_ROAD
from infrajax.transport.results import geojson, maps
from infrajax.transport.results.atlas import map_section
from infrajax.transport.results.money import a_period, amount
from infrajax.transport.results.pages import roads
from infrajax.transport.results.places import road_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADINGS = {"load": "share of capacity", "volume": "volume, in cars", "delay": "time over empty"}
_HEADINGS |= {"toll_minutes": "toll, in minutes", "relative_gap": "relative gap"}


def traffic_table(case: Case, arcs: pd.DataFrame) -> pd.DataFrame:
    """A row for each direction of today's roads, in the order of the user's rows."""
    roads, ends, ids = case.roads, case.layout.arc_ends, case.cities.frame["id"].to_numpy()
    row, rows = roads.row[case.layout.arc_link], roads.rows
    labels = {"from": ids[ends[:, 0]], "to": ids[ends[:, 1]]}
    table = pd.DataFrame(
        labels | {"type": np.array(roads.types)[rows.type[row]], "km": rows.km[row]}
    )
    table = table.join(arcs)
    if (rows.shape != "").any():
        table["geometry"] = rows.shape[row]
    order = np.argsort(rows.source[row], kind="stable")
    return table.iloc[order[row[order] >= 0]].reset_index(drop=True)


def zone_table(case: Case, minutes: np.ndarray) -> pd.DataFrame:
    minutes = np.array(minutes, float)
    np.fill_diagonal(minutes, 0)
    zones = pd.Index(case.cities.frame["id"].to_numpy()[case.zones], name="from")
    return pd.DataFrame(np.where(minutes < NO_ROAD / 2, minutes, np.nan), zones, zones.rename(None))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Assignment(Result):
    """Traffic on today's roads. `link_traffic` has a row for each direction of each link.

    Minutes are the cost to a car, which includes any `extra_minutes`. `zone_minutes` runs from row
    to column, and `total_minutes` sums them over the cars of a period.
    """

    kind: ClassVar[str] = "transport.assignment"
    title: ClassVar[str] = "Traffic on today's roads"

    link_traffic: pd.DataFrame
    zone_minutes: pd.DataFrame | None
    cities: pd.DataFrame
    relative_gap: float
    total_minutes: float

    @property
    def _has_places(self) -> bool:
        return bool(self.cities["lon"].notna().all())

    @property
    def _period(self) -> str:
        return a_period(self.settings["parameters"]["periods_per_year"])

    def plot(self) -> "Figure":
        """A map of the volumes."""
        if not self._has_places:
            raise InputError("A map needs the nodes' places. Add cities.csv, with lon and lat.")
        label = f"Cars {self._period}, both ways"
        drawn = maps.link_map(
            self.cities, self.link_traffic, "volume", "Traffic", label, percent=False
        )
        return credited_figure(drawn, self.notes)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that `write` saves as CSV, by file name."""
        zones = {} if self.zone_minutes is None else {"zone_minutes": self.zone_minutes}
        return {"link_traffic": self.link_traffic} | zones

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        own = {"relative_gap": self.relative_gap, "total_minutes": self.total_minutes}
        return super().to_dict() | plain(own)

    def _answer(self) -> str:
        links, hours = self.link_traffic, self.total_minutes / 60
        text = f"Cars spend {amount(hours)} hours {self._period} on the roads" * (hours > 0)
        if links["load"].isna().all():
            return f"{text}{'. ' * bool(text)}No road has a capacity, so none fills up."
        if text:
            lost = links["cars"] @ (links["driving_minutes"] * (1 - 1 / links["delay"]))
            text += f", {lost / self.total_minutes:.0%} of it because roads are full. "
        full = (links["load"] > 1).sum()
        return (
            f"{text}{full:,} of {len(links):,} directions of links carry more than their capacity."
        )

    def _headline(self) -> list[Section]:
        totals = pd.DataFrame(
            {"total_minutes": [self.total_minutes], "relative_gap": self.relative_gap}
        )
        order = "load" if self.link_traffic["load"].notna().any() else "volume"
        busiest = self.link_traffic.nlargest(15, order).drop(
            columns=["geometry", "driving_minutes"], errors="ignore"
        )
        busiest.insert(0, "road", road_names(self.cities, busiest["from"], busiest["to"]))
        busiest = busiest.drop(columns=["from", "to"]).reset_index(drop=True)
        busiest = busiest.loc[:, (busiest.notna() & (busiest != 0)).any()]
        busiest = busiest.rename(columns=lambda name: _HEADINGS.get(name, name.replace("_", " ")))
        text = (
            f"One direction each, with vehicles {self._period}. The toll is the cost that one more "
            "car puts on all the others, in minutes or in currency."
        )
        totals = totals.rename(columns={"total_minutes": f"cars' minutes {self._period}"})
        fullest = Section("The fullest links", text, busiest, [_HEADINGS["load"]])
        return [
            Section("Totals", table=totals.rename(columns=_HEADINGS).dropna(axis="columns")),
            fullest,
        ]

    def _sections(self) -> list[Section]:
        links = self.link_traffic
        tables = [
            *roads.overloaded(self.cities, links, self.settings["parameters"]),
            *self._headline()[::-1],
        ]
        if not self._has_places:
            return tables
        ends = np.sort(links[["from", "to"]].to_numpy(), axis=1)
        by_road = links.groupby([*ends.T, links["type"], links["km"]], sort=False)
        kinds = {"volume": ("Traffic", f"cars {self._period}, both ways", "sum")}
        kinds |= {"toll_minutes": ("Congestion toll", "minutes", "max")}
        kinds |= {"capacity_minutes": ("Value of capacity", f"minutes saved {self._period}", "sum")}
        layers = [
            Layer(title, unit, by_road[name].agg(how).to_numpy())
            for name, (title, unit, how) in kinds.items()
            if name in links and links[name].fillna(0).any()
        ]
        if links["load"].notna().any():
            layers.insert(1, roads.congestion_layer(by_road["load"].max().to_numpy()))
        return [map_section(self.cities, by_road.head(1), layers), *tables]

    def _files(self) -> dict[str, bytes]:
        files = super()._files()
        if self.zone_minutes is not None:
            files["zone_minutes.omx"] = omx_bytes({"minutes": self.zone_minutes})
        if self._has_places:
            files["link_traffic.geojson"] = geojson.link_features(self.cities, self.link_traffic)
        return files
