"""Several countries, their borders, and overseas trade."""

import json

import numpy as np
import pandas as pd
import pytest

from infrajax import InputError, transport
from infrajax.errors import ModelWarning
from infrajax.transport.model.gains import LINES

OVERSEAS = {"trade_share.CO": 0.25, "trade_share.na": 0.15}


def at(case, settings):
    return case | {"parameters": case["parameters"] | settings}


def only(case, towns):
    """As a case of one country."""
    settings = {name: x for name, x in case["parameters"].items() if name != "borders"}
    tables = {
        x: case[x].query("`from` in @towns and to in @towns", local_dict={"towns": towns})
        for x in ("links", "projects")
    }
    return tables | {"cities": case["cities"].query("id in @towns"), "parameters": settings}


@pytest.mark.slow
def test_east_africa_matches_the_reference(reference_data, cli_json, tmp_path):
    folder = reference_data / "east_africa"
    printed = cli_json("transport", "appraise", folder, "--out", tmp_path)
    found = {row["project"]: row for row in printed["projects"]}
    countries = pd.DataFrame(printed["countries"]).set_index(["project", "country"])["yearly_gain"]
    for name, expected in json.loads((folder / "reference.json").read_text())["projects"].items():
        limit = 1e-6 * max(abs(expected[line]) for line in LINES)
        assert countries[name].to_dict() == pytest.approx(expected.pop("countries"), abs=limit)
        assert {x: found[name][x] for x in expected} == pytest.approx(expected, rel=1e-6, abs=1e-9)
    assert (tmp_path / "report.html").read_text("utf-8").count("Gains by country") > 1
    assert not [text for text in printed["warnings"] if "DataWarning" in text]


@pytest.mark.slow
def test_gains_by_country_add_up_and_a_borrower_counts_its_own(two_countries):
    case, lines = at(two_countries, OVERSEAS), [*LINES, "other_gain", "total_gain"]
    whole = transport.appraise(**case)
    sums = whole.countries.groupby("project")[lines].sum()
    np.testing.assert_allclose(sums, whole.projects.loc[sums.index, lines], 1e-9, 1e-12)
    own = whole.countries.set_index(["country", "project"])
    assert own.at[("NA", "Road"), "local_gain"] == 0 < own.at[("CO", "Road"), "local_gain"]
    assert own.at[("NA", "Post"), "local_gain"] == pytest.approx(sums.at["Post", "local_gain"] / 2)
    by_towns = whole.by_region("country").set_index(["region", "project"])["yearly_gain"]
    assert by_towns["CO", "Post"] == pytest.approx(own.at[("CO", "Post"), "yearly_gain"], rel=0.01)

    inland = transport.appraise(**case, for_country="na").projects.loc["Post"]
    years = np.arange(28)
    net = np.where(years < 3, -10 / 3, own.at[("NA", "Post"), "total_gain"] - 0.02 * 10)
    assert inland["npv"] == pytest.approx(net @ 1.1**-years) and inland["cost_share"] == 0.5
    case["projects"]["cost_share"] = [0.2, None]
    costs = transport.appraise(**case, for_country="NA").projects["cost"]
    assert costs.to_dict() == pytest.approx({"Post": 4, "Road": 0})


@pytest.mark.slow
def test_a_port_is_a_project_and_its_toll_is_borne_abroad(two_countries):
    rows = pd.DataFrame(
        {"project": ["Quick", "Toll"], "action": "upgrade", "from": "A", "to": "World"}
    )
    case = at(two_countries, OVERSEAS) | {
        "projects": rows.assign(wait=[2999, None], toll=[None, 5])
    }
    with pytest.warns(ModelWarning, match="Toll is tolls that are borne abroad"):
        result = transport.appraise(**case)
    quick, sea = result.projects.loc["Quick"], result.links.query("type == 'sea'")
    # Every load that goes overseas, either way, passes one of the ports.
    loads = 2 * (0.25 * 7700 + 0.15 * 1250) * 1e6 / 30_000 / 365
    assert sea["trucks"].sum() == pytest.approx(loads) and not sea["cars"].any()
    saving = quick["traffic"] * 365 * 30 / 60 / 1e6
    assert quick["yearly_gain"] + quick["abroad_gain"] == pytest.approx(saving, rel=0.01)


def _cities(case, **columns):
    return {"cities": case["cities"].assign(**columns)}


@pytest.mark.parametrize(
    ("settings", "change", "message"),
    [
        ({}, lambda x: _cities(x, country=list("XX YYY ")), "row 2: people live here"),
        ({}, lambda x: _cities(x, gdp=[1, 1, 1, *[None] * 4]), "no income for NA.*gdp.NA = "),
        ({"gdp.C": 5}, None, "Unknown country in gdp.C"),
        ({"borders": "contry"}, None, "country"),
        ({"trade_share.CO": 0.2}, None, "but none for NA"),
        (OVERSEAS | {"trade_share.CO": 0.9}, None, "cannot be met: people spend only 0.8"),
        (OVERSEAS | {"foreign_gdp": 100}, None, "could not buy that much"),
        (OVERSEAS, lambda x: _cities(x, port=0), "has no port"),
        (OVERSEAS, lambda x: {"links": x["links"].drop(4)}, "No road leads from NA to a port"),
        (OVERSEAS, lambda x: _cities(x, name=[*"abcde", "world", ""]), "a town called World"),
        ({}, lambda x: {"for_country": "KE"}, "Unknown country 'KE'"),
        ({"borders": "", "for": "NA"}, None, "the case is all one"),
        ({"costs": "paper"}, None, "borders needs costs in money"),
        ({}, lambda x: dict.fromkeys(("sectors", "io", "city_sectors"), x["links"]), "one sector"),
        ({"for": "NA"}, lambda x: {"projects": x["projects"].assign(cost_share=40)}, "from 0 to 1"),
    ],
)
def test_bad_input_is_named(two_countries, settings, change, message):
    with pytest.raises(InputError, match=message):
        transport.appraise(
            **at(two_countries, settings) | (change(two_countries) if change else {})
        )
