"""The result of ranking closures."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from infrajax.errors import InputError
from infrajax.report import PALETTE, Section, figure
from infrajax.report.atlas import Layer
from infrajax.report.credits import credited_figure
from infrajax.report.result import plain
from infrajax.transport.disruption.solving.screening import INCOME, MONEY
from infrajax.transport.results import atlas, geojson, maps
from infrajax.transport.results.money import amount, money_text, share
from infrajax.transport.results.pages.roads import money_layer
from infrajax.transport.results.sections import MapResult, baseline_section, map_check_sections

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_MARKED = 10


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Closures(MapResult):
    """Stretches of road, worst first. `params` is the loss from closing each for a day.

    `links` gives the `rank` of each link's stretch. Losses are in `unit`: the case's money, or
    where that cannot be had, vehicle-hours or a share of a day's income.
    """

    kind: ClassVar[str] = "transport.closures"
    title: ClassVar[str] = "Road closures"

    closures: pd.DataFrame
    unit: str
    links: pd.DataFrame
    cities: pd.DataFrame
    parameters: pd.DataFrame
    money: str = ""
    about: str = ""

    @property
    def _has_places(self) -> bool:
        return bool(self.cities["lon"].notna().all())

    @property
    def _label(self) -> str:
        unit = (self.money or "the case's money") if self.unit == MONEY else self.unit
        return f"loss from a day's closure ({unit})"

    def _valued_links(self) -> pd.DataFrame:
        values = self.closures[["daily_loss", "stranded_trips", "people_cut_off"]]
        return self.links.join(values, on="rank")

    def plot(self) -> "Figure":
        """The worst stretches."""
        table = self.closures.head(15).iloc[::-1]
        with figure(size=(7.5, 1.1 + 0.3 * len(table))) as (drawing, axes):
            axes.barh(range(len(table)), table["daily_loss"], 0.65, color=PALETTE[0])
            names = [f"{rank}. {name[:64]}" for rank, name in table["name"].items()]
            axes.set_yticks(range(len(table)), names)
            axes.set_xlabel(self._label[0].upper() + self._label[1:])
            axes.locator_params(axis="x", nbins=5)
        return drawing

    def plot_map(self) -> "Figure":
        """Every road by the loss from closing it."""
        if not self._has_places:
            raise InputError("A map needs the nodes' places. Add cities.csv, with lon and lat.")
        links, percent = self._valued_links(), self.unit == INCOME
        drawn = maps.link_map(
            self.cities, links, "daily_loss", self.title, self._label, None, percent
        )
        return credited_figure(drawn, self.notes)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that `write` saves as CSV, by file name."""
        own = {"closures": self.closures, "link_closures": self._valued_links()}
        return own | {"parameters": self.parameters} | super().tables()

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        shared = {k: x for k, x in super().to_dict().items() if k not in ("params", "se")}
        return shared | plain({"unit": self.unit, "closures": self.closures})

    def _words(self, loss: float) -> str:
        words = {MONEY: money_text(loss, self.money), INCOME: f"{share(loss)} of that day's income"}
        return words.get(self.unit, f"{amount(loss)} {self.unit}")

    def _answer(self) -> str:
        worst = self.closures.iloc[0]
        text = (
            f"Of {len(self.closures):,} stretches of road, the worst to lose is {worst['name']} "
            f"({amount(worst['km'])} km). Closing it for a day would cost "
            f"{self._words(worst['daily_loss'])}."
        )
        people = self.closures["people_cut_off"]
        if cutting := int(((people > 0) | (self.closures["stranded_trips"] > 0)).sum()):
            text += f" {cutting:,} of the stretches {'have' if cutting > 1 else 'has'} no way round"
            most = f": closing {self.closures.at[people.idxmax(), 'name']} cuts off"
            text += f"{most} {amount(people.max())} people." if people.any() else "."
        if len(self._bypassed):
            best = self._bypassed.iloc[0]
            text += (
                "\n\nMost of the worst are the only way to some place on this map, so check that "
                "no lesser road is missing there. Of those with a way round, the worst is "
                f"{best['name']}, at {self._words(best['daily_loss'])}."
            )
        return f"{text}\n\nThis says what a closure would cost, and not how likely it is."

    @property
    def _bypassed(self) -> pd.DataFrame:
        """Those with a way round, where dead ends are most of the worst."""
        has_way = self.closures["detour_km"].notna()
        return self.closures[has_way & (has_way.head(self.settings["worst"]).mean() < 0.5)]

    def _table(self, title: str, text: str, rows: pd.DataFrame) -> Section:
        table = rows.head(self.settings["worst"])
        table = table.drop(columns=["from", "to", "screened_loss"])
        table = table.loc[:, table.fillna(0).astype(bool).any() | (table.columns == "daily_loss")]
        counts = table.filter(["vehicles", "stranded_trips", "people_cut_off"]).round()
        names = {"name": "road", "daily_loss": self._label, "vehicles": "vehicles a day"}
        names |= {"detour_km": "way round (km)", "stranded_trips": "trips stranded"}
        table = table.assign(**counts).rename(columns=lambda x: names.get(x, x.replace("_", " ")))
        return Section(title, text, table, [self._label] * (self.unit == INCOME), most=len(table))

    def _headline(self) -> list[Section]:
        stranded = "ten times its usual cost"
        if "stranded_cost" in self.parameters.index:
            stranded = f"{amount(self.parameters['value']['stranded_cost'])} in currency"
        text = (
            "A stretch runs between junctions or towns. People and production stay put, and "
            "traffic takes the best way that is left on this map, as do short local trips. A trip "
            f"with none is valued at {stranded}. "
            f"{self.diagnostics['solved_in_full']:,} stretches were solved in full, and the others "
            "are estimates. closures.csv has all."
        )
        parts = [self._table("The worst closures", text, self.closures)]
        if len(self._bypassed):
            parts.append(self._table("The worst that have a way round", "", self._bypassed))
        return parts

    def _map(self) -> list[Section]:
        if not self._has_places:
            return []
        links, first = self._valued_links(), self.closures.head(_MOST_MARKED)
        if len(self._bypassed):
            first = pd.concat([x.head(_MOST_MARKED // 2) for x in (first, self._bypassed)])
            first = first[~first.index.duplicated()]
        names = pd.Series([f"{rank}. {name}" for rank, name in first["name"].items()], first.index)
        marked = self.links.join(names.rename("project"), on="rank", how="inner").sort_values(
            "rank"
        )
        layers = [Layer("Loss", self._label, links["daily_loss"].to_numpy(), self.unit == INCOME)]
        if self.unit == MONEY:
            what = "loss from a day's closure"
            layers = [money_layer("Loss", what, links["daily_loss"], self.money, "a day")]
        if (people := links["people_cut_off"]).any():
            layers.append(Layer("People cut off", "people", people.where(people > 0).to_numpy()))
        return [
            atlas.map_section(self.cities, self.links, layers, marked, self.map_checks, "Stretch")
        ]

    def _opening(self, sections: list[Section]) -> tuple[Section, list[Section]]:
        return Section("", self._answer(), markup=self._caveats(self.about)), sections

    def _sections(self) -> list[Section]:
        return [
            *self._map(),
            *self._headline(),
            Section("The worst, to scale", figure=self.plot()),
            *map_check_sections(self.map_checks),
            baseline_section(self.diagnostics, self.parameters),
        ]

    def _files(self) -> dict[str, bytes]:
        if not self._has_places:
            return super()._files()
        features = geojson.link_features(self.cities, self._valued_links())
        return super()._files() | {"link_closures.geojson": features}
