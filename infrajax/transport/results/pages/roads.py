"""Today's roads in a report: the map's layers, the most valuable and the overloaded."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from infrajax.report import Section
from infrajax.report.atlas import Layer
from infrajax.transport.inputs.countries.overseas import SEA
from infrajax.transport.results import atlas
from infrajax.transport.results.money import a_period, currency_of
from infrajax.transport.results.pages.countries import country_layers
from infrajax.transport.results.places import whole_stretches
from infrajax.transport.results.sections import in_money
from infrajax.transport.results.tables import featured
from infrajax.transport.results.verdicts import has_other_lines

Appraisal = Any  # which imports this module


def money_layer(title: str, what: str, values: pd.Series, money: str, per: str) -> Layer:
    """In plain currency, where the label of money says how."""
    multiple, symbol, name = currency_of(money) or (1, "", money)
    unit, after = f"{what}{f' ({name})' * bool(name)}", f"{name} {per}".strip()
    return Layer(title, unit, multiple * values.to_numpy(float), around=(symbol, after))


def gain_layer(cities: pd.DataFrame, gains: pd.Series, money: str) -> Layer:
    """From each town's yearly gain, by id."""
    people = atlas.towns_of(cities).set_index("id")["population"]
    each = gains[people.index] / people
    layer = money_layer("Who gains", "yearly gain a head", each, money, "a head a year")
    return layer._replace(on_towns=True, signed=True)


def congestion_layer(load: np.ndarray) -> Layer:
    unit = "traffic as a share of capacity, in the fuller direction"
    return Layer("Congestion", unit, load, True, around=("", "of capacity"), limit=1.0)


def _traffic_layer(result: Appraisal) -> Layer:
    links = result.links
    if "volume" in links and links["volume"].any():
        period = a_period(result.parameters["value"]["periods_per_year"])
        unit = f"cars {period}, both ways, with trucks as their equivalent in cars"
        return Layer("Traffic", unit, links["volume"].to_numpy(), around=("", f"cars {period}"))
    unit, shares = "goods carried, as a share of total income", links["shipment_share"].to_numpy()
    return Layer("Traffic", unit, shares, True, around=("", "of total income"))


def _project_layers(
    result: Appraisal, name: str, traffic: Layer, lines: pd.DataFrame
) -> list[Layer]:
    layers = []
    if result.traffic_changes is not None:
        own, change = result.traffic_changes.query("project == @name"), np.zeros(len(lines))
        change[atlas.on_lines(lines, own)] = own["after"] - own["before"]
        layer = traffic._replace(title="Change in traffic", unit=f"change in {traffic.unit}")
        layers.append(layer._replace(values=change, project=name, signed=True, change_in="Traffic"))
    people = atlas.towns_of(result.cities).set_index("id")["population"]
    if has_other_lines(result.projects) and (gains := result._town_gains) is not None:
        layers.append(
            gain_layer(result.cities, gains.loc[name], result.money)._replace(project=name)
        )
    elif len(result.city_changes):
        gains = result.city_changes.query("project == @name").set_index("id")["real_income"]
        values = gains[people.index].to_numpy()
        unit, around = "change in real income, before rents", ("", "in real income")
        layers.append(Layer("Who gains", unit, values, True, name, True, True, around))
    return layers


def appraisal_map(result: Appraisal) -> list[Section]:
    if result.cities["lon"].isna().any():
        return []
    names = featured(result.projects).append(result.projects.index).unique()
    links, built = result.links, atlas.roads_of(result.project_links, names)
    layers, lines = [traffic := _traffic_layer(result)], atlas.map_lines(links, built)
    for name in featured(result.projects):
        layers += [*_project_layers(result, name, traffic, lines), *country_layers(result, name)]
    known = [name for name, own in links.select_dtypes("number").items() if own.fillna(0).any()]
    if "load" in known:
        layers.append(congestion_layer(links["load"].to_numpy(float)))
    title = "Value of each link"
    if "gain_per_km_saved" in known:
        what, values = "freight's yearly gain if it were 1 km shorter", links["gain_per_km_saved"]
        layers.append(money_layer(title, what, values, result.money, "a year for each km saved"))
    elif "marginal_value" in known:
        unit = "trade that would gain from a cheaper link, as a share of total income"
        layers.append(Layer(title, unit, links["marginal_value"].to_numpy(), True))
    if "capacity_value" in known:
        what, values = "yearly gain from capacity for one more car", links["capacity_value"]
        layers.append(money_layer("Value of capacity", what, values, result.money, "a year"))
    return [atlas.map_section(result.cities, links, layers, built, result.map_checks)]


def most_valuable(result: Appraisal) -> list[Section]:
    if not result.links["marginal_value"].any():
        return []
    roads = result.links[result.links["type"] != SEA]
    table = whole_stretches(result.cities, roads, "marginal_value", 60)
    # A short piece where busy roads cross is not a road that anyone would build.
    long = table["km"] >= table["km"].median() / 4
    table = table[long].nlargest(15, "marginal_value").reset_index(drop=True)
    headings = {"road": "road", "type": "type", "km": "km", "shipments": "goods carried a year"}
    headings |= {"shipment_share": "as a share of income"}
    headings |= {"gain_per_km_saved": "yearly gain from each km saved", "load": "share of capacity"}
    table = table.filter(headings).dropna(axis="columns", how="all").rename(columns=headings)
    text = (
        "Where cheaper freight would be worth most. Each runs to a town, or to where that worth "
        "halves, and its figures are means along it. link_results.csv has every link."
    )
    percent = headings["shipment_share"], headings["load"]
    return [Section(in_money("Most valuable roads", result.money), text, table, percent)]


def overloaded(cities: pd.DataFrame, links: pd.DataFrame, settings: Mapping) -> list[Section]:
    """Every road over its capacity. `links` has a row for each road, or for each direction."""
    if "load" not in links or not (links["load"] > 1).any():
        return []
    full = links[links["load"] > 1].sort_values("load", ascending=False, kind="stable")
    roads = atlas.pair_index(full).to_frame(index=False)
    full = full[
        ~roads.assign(type=full["type"].to_numpy(), km=full["km"].to_numpy())
        .duplicated()
        .to_numpy()
    ]
    volume = links.groupby([*atlas.pair_index(links).codes, "type", "km"])["volume"].transform(
        "sum"
    )
    table = whole_stretches(cities, full.assign(volume=volume), "load", len(full), least=1)
    headings = {"road": "road", "type": "type", "km": "km", "peak": "share of capacity, at worst"}
    headings["volume"] = f"cars {a_period(settings['periods_per_year'])}, both ways"
    table = table.loc[:, table.astype(bool).any()].filter(headings).rename(columns=headings)
    text = "Every one, by its fuller direction. Trucks count as several cars."
    return [Section("Roads over capacity", text, table, [headings["peak"]], most=len(table))]
