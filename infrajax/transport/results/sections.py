"""What the summaries and reports of all results on a map share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from infrajax.report import Section, format_number
from infrajax.report.page import paragraphs
from infrajax.report.result import Result
from infrajax.transport.inputs.settings import PAPER
from infrajax.transport.inputs.vehicles.settings import US_VALUES

HEADINGS = {
    "log_welfare": "welfare",
    "log_welfare_cheapest": "on cheapest routes",
    "log_domestic_trade": "domestic trade",
    "log_exports": "exports",
    "exact_routing_second_order": "exact routing + 2nd-order trade",
    "first_order_routing": "FOR",
    "own_second_order_routing": "own SOR",
    "cross_second_order_routing": "cross SOR",
    "higher_order_routing": "HOR",
    "terms_of_trade": "ToT",
    "second_order_trade": "SOT",
    "shipment_share": "share of income",
    "npv": "NPV",
    "irr": "IRR",
    "benefit_cost_ratio": "benefit over cost",
    "passenger_gain": "passengers",
    "other_gain": "other",
    "local_gain": "local traffic",
    "carbon_gain": "carbon",
    "safety_gain": "safety",
    "total_gain": "total",
    "co2_tonnes": "tonnes of CO₂",
    "counted_share": "counted",
    "break_even_traffic": "break-even traffic",
    "paper_gain": "freight at the paper's costs",
    "time_gain": "time",
    "operating_gain": "operating cost",
    "ranking_total_gain": "gain by ranking",
    "ranking_npv": "NPV by ranking",
}
ROUTES = {
    "all": "Traffic spreads over all routes, most of it on the cheaper ones.",
    "cheapest": "Traffic takes the cheapest routes.",
}
_OF_THE_PAPER = "road_cost|route_el|mode_el|other_mode|weight_el|reference_weight|depreciation"
_OF_ECONOMY = f"{_OF_THE_PAPER}|port_el|substitution|land_share|trade_decay"
_MOST_FINDINGS = 10  # of each kind
_PLAIN: tuple[str, ...] = (
    "km",
    "cost",
    "yearly_gain",
    "present_value",
    "shipments",
    "gain_per_km_saved",
    "budget",
)
_PLAIN += ("npv", "benefit_cost_ratio", "freight_users", "passenger_gain", "hours_saved", "toll")
_PLAIN += ("wider_economy", "other_gain", "years_late", "people", "capacity_value", "ranking_npv")
_PLAIN += ("local_gain", "toll_revenue", "carbon_gain", "safety_gain", "total_gain", "co2_tonnes")
_PLAIN += ("deaths", "traffic", "break_even_traffic", "paper_gain", "time", "operating", "tolls")
_PLAIN += ("total", "congestion_toll", "gain_together", "gain_interaction", "ranking_total_gain")
_PLAIN += ("routed_freight", "vehicles", "time_gain", "operating_gain", "stranded_trips")
_PLAIN += ("people_cut_off", "less_other_countries")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MapResult(Result):
    routes: str = "all"  # or "cheapest"
    map_checks: pd.DataFrame | None = None

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that `write` saves as CSV, by file name."""
        return {} if self.map_checks is None else {"map_checks": self.map_checks}

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return super().to_dict() | {"routes": self.routes}

    def _caveats(self, about: str) -> str:
        """For the first screen. Faults of a map can move a gain more than any parameter does."""
        checks, markup = self.map_checks, paragraphs([about], ' class="about"')
        if checks is None or not len(checks):
            return markup
        counts = checks["check"].value_counts(sort=False)
        found = "; ".join(f"{check} ({count:,})" for check, count in counts.items())
        text = (
            f"The map may have faults that move these figures: {found}. See “Checks on the map” "
            "below."
        )
        return paragraphs([text], ' class="warning"') + markup


def basis(parameters: pd.DataFrame, facts: Mapping[str, Any]) -> str:
    """Which borrowed values scale every gain, if any do."""
    if "km_cost.car" in parameters.index:
        usual = (parameters["source"] == US_VALUES).any()
        return "Vehicles' costs are US defaults: give your country's." if usual else ""
    bill, own = facts.get("freight_bill"), "freight_bill" in parameters.index
    if bill is None or own or parameters.at["road_cost.regular", "source"] != PAPER:
        return ""
    return (
        "Gains to freight rest on road costs estimated for China, which here put the road freight "
        f"bill at {bill:.1%} of income: check that against the national accounts."
    )


def fraction_section(
    title: str, table: pd.DataFrame, text: str = "", figure: Any = None
) -> Section:
    """A table under readable headings. Its numbers are fractions, but for money and lengths."""
    table = table.dropna(axis="columns", how="all") if len(table) else table
    names = {name: HEADINGS.get(name, name.replace("_", " ")) for name in table}
    percent = [heading for name, heading in names.items() if name not in _PLAIN]
    return Section(title, text, table.rename(columns=names), percent, figure)


def in_money(title: str, money: str) -> str:
    return f"{title} (money in {money})" if money else title


def _parameters_in_money(facts: Mapping[str, Any], parameters: pd.DataFrame) -> Section:
    text = "Vehicles' costs are in currency, and trips and local levels are daily."
    if "freight_bill" in facts:
        text += (
            f" Routed trucks cost {facts['freight_bill']:.2%} of total income, and the mean road "
            f"shipment travels {format_number(facts['mean_distance'])} km, counting sales within a "
            "town as 0 km."
        )
    unused = parameters.index.str.match(_OF_THE_PAPER if "freight_bill" in facts else _OF_ECONOMY)
    return Section("Parameters and calibration", text, parameters[~unused])


def baseline_section(facts: Mapping[str, Any], parameters: pd.DataFrame) -> Section:
    """The parameters, and what a reader should check before trusting them."""
    if "km_cost.car" in parameters.index:
        return _parameters_in_money(facts, parameters)
    if "calibrated_wage_range" not in facts:  # cars alone
        return Section("Parameters", table=parameters[~parameters.index.str.match(_OF_ECONOMY)])
    wages = " to ".join(f"{wage:.2f}" for wage in facts["calibrated_wage_range"])
    low, high = facts["baseline_population_shift"]
    shift = f" Balancing trade for the baseline moves populations by {low:+.1%} to {high:+.1%}."
    text = (
        f"In the calibrated economy, the mean road shipment travels "
        f"{format_number(facts['mean_distance'])} km, counting sales within a city as 0 km, and "
        f"{facts['road_share']:.0%} of trade between cities goes by road. Results depend on both. "
        "If you know them for this country, set mean_distance and road_share: the cost level "
        "(reference_weight) and other_mode_cost are then calibrated to match. The paper uses "
        "177 km and 0.76 for China.\n\n"
        f"Calibrated wages range from {wages} times the mean.{shift * (high - low > 1e-4)}"
    )
    if "freight_bill" in facts:
        text += (
            f" The road freight bill is {facts['freight_bill']:.1%} of total income. With one "
            "sector, set freight_bill to the national accounts' figure, and tradable_share is "
            "calibrated to match."
        )
    return Section("Parameters and calibration", text, parameters)


def map_check_sections(checks: pd.DataFrame | None) -> list[Section]:
    """A section if the checks found anything."""
    if checks is None or not len(checks):
        return []
    shown = checks.groupby("check", sort=False).head(_MOST_FINDINGS)
    shown = shown.loc[:, (shown.notna() & (shown != "")).any()]
    text = "These are legal, and usually mistakes. The notes say what to do about each kind."
    if len(shown) < len(checks):
        text += f" map_checks.csv has all {len(checks):,}."
    table = shown.rename(columns=lambda name: name.replace("_", " ")).reset_index(drop=True)
    return [Section("Checks on the map", text, table)]
