"""Cash flows, the parts of a gain, and the level of costs."""

import numpy as np
import pandas as pd
import pytest

from infrajax import InputError, transport
from infrajax.messages import recording
from infrajax.transport.solving import cash_flows

TERMS = {"construction_years": 2, "operating_years": 12, "growth": 0.03, "residual": 0.3}


@pytest.fixture
def appraise(closed_case):
    def run(parameters=None, **options):
        given = closed_case.get("parameters", {}) | TERMS | (parameters or {})
        return transport.appraise(**closed_case | options | {"parameters": given})

    return run


def test_the_published_streams_of_vietnam(reference_data):
    table = pd.read_csv(reference_data / "cash_flows" / "vietnam_streams.csv")
    streams = table.filter(regex=r"^y\d").to_numpy()
    np.testing.assert_allclose(cash_flows.present_value(streams, 0.12), table["npv"], rtol=1e-7)
    for stream, published in zip(streams, table["eirr"], strict=True):
        assert np.abs(cash_flows.rates_of_return(stream) - published).min() < 1e-7


def test_of_several_rates_the_nearest_is_given_and_of_none_a_blank():
    streams = {
        "construction": np.array([[-100.0, 0, 0]] * 2),
        "gains": np.array([[0, 230, -132], [0, -1, 0]]),
    }
    with recording() as record:
        found = cash_flows.measures(streams, 0.18, pd.Index(["two", "none"]))
    assert found.at["two", "irr"] == pytest.approx(0.2) and np.isnan(found.at["none", "irr"])
    assert "two (10.0% and 20.0%)" in record.notes[0]


def test_measures_follow_their_definitions(appraise, closed_case):
    projects = closed_case["projects"].assign(other_gain=2.0)
    projects["operating_years"] = np.where(projects["project"] == "Project 1", 30, np.nan)
    result = appraise(projects=projects)
    for name, row in result.projects.dropna(subset="cost").iterrows():
        life, cost = 30 if name == "Project 1" else 12, row["cost"]
        gain = row["yearly_gain"] + projects.query("project == @name")["other_gain"].sum()
        stream = np.append([-cost / 2] * 2, gain * 1.03 ** np.arange(2, 2 + life) - 0.02 * cost)
        stream[-1] += 0.3 * cost
        worth = stream / 1.1 ** np.arange(len(stream))
        np.testing.assert_allclose(result.cash_flows.query("project == @name")["net"], stream)
        assert row["npv"] == pytest.approx(worth.sum())
        assert row["benefit_cost_ratio"] == pytest.approx(-worth[2:].sum() / worth[:2].sum())
        assert stream @ (1 + row["irr"]) ** -np.arange(len(stream)) == pytest.approx(
            0, abs=1e-8 * cost
        )


def test_each_switching_value_brings_the_npv_to_zero(appraise, closed_case):
    cheap = closed_case["projects"].assign(cost=lambda rows: rows["cost"] / 3)
    result = appraise(projects=cheap)
    name, values = result.projects.index[0], result.switching_values.iloc[0]
    row, dearer = result.projects.loc[name], cheap.assign(cost=cheap["cost"] * (1 + values["cost"]))
    poorer = {"gdp": result.total_income * (1 + values["gain"])}
    for other in (
        appraise(projects=dearer),
        appraise(poorer, projects=cheap),
        appraise({"growth": values["growth"]}, projects=cheap),
    ):
        assert other.projects.at[name, "npv"] == pytest.approx(0, abs=1e-7 * row["npv"])
    flows = result.cash_flows.query("project == @name")
    late = flows["gains"] * 1.03 ** values["delay"] + flows["maintenance"] + flows["residual"]
    stream = flows["construction"] + late / 1.1 ** values["delay"]
    assert stream @ 1.1 ** -flows["year"] == pytest.approx(0, abs=1e-7 * row["npv"])


def test_the_demo_has_the_freight_bill_and_the_parts_that_are_known_for_it():
    result = transport.appraise(transport.example_folder(), regions="State")
    links, projects = result.links, result.projects
    bill = links["shipment_share"] @ links["km"] * 0.034 / 100
    assert (
        result.diagnostics["freight_bill"] == pytest.approx(bill) == pytest.approx(0.101, abs=5e-4)
    )
    assert (projects["wider_economy"] / projects["yearly_gain"]).between(-0.036, -0.005).all()
    by_region = result.regions.groupby("project")["yearly_gain"].sum()
    np.testing.assert_allclose(by_region[projects.index], projects["yearly_gain"], rtol=0.03)
    assert result.regions["region"].nunique() == result.cities["state"].nunique()


def test_a_freight_bill_sets_the_tradable_share(appraise, closed_case):
    whole = appraise()
    bill = whole.diagnostics["freight_bill"]
    np.testing.assert_allclose(appraise({"tradable_share": 1}).params, whole.params, rtol=1e-8)
    part = appraise({"freight_bill": 0.6 * bill})
    assert part.diagnostics["freight_bill"] == pytest.approx(0.6 * bill, rel=1e-7)
    assert part.parameters.at["tradable_share", "value"] == pytest.approx(0.6, abs=0.03)
    np.testing.assert_allclose(part.cities["calibrated_wage"], whole.cities["calibrated_wage"])
    np.testing.assert_allclose(part.params.sum(), 0.6 * whole.params.sum(), rtol=0.1)
    with pytest.raises(InputError, match=f"No tradable_share reaches.*give {bill:.3g}"):
        appraise({"freight_bill": 2 * bill})


def test_design_by_npv_leaves_money_unspent(appraise, closed_case):
    rows = closed_case["projects"].query("project in ('Project 1', 'Project 2')")
    gains = appraise().projects["yearly_gain"][rows["project"]].to_numpy()
    rows = rows.assign(cost=gains * np.where(rows["project"] == "Project 1", 2, 40))
    case = {name: table for name, table in closed_case.items() if name != "projects"}
    plans = [
        transport.design(**case, candidates=rows, budget=1e12, objective=x)
        for x in ("welfare", "npv")
    ]
    assert len(plans[0].chosen) == len(rows) and plans[0].npv < 0
    alone = plans[1].candidates.loc["Project 1"]
    assert plans[1].chosen == ("Project 1",)
    assert [plans[1].npv, plans[1].irr] == pytest.approx([alone["npv"], alone["irr"]])


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"construction_years": 2.5}, "whole number"),
        ({"operating_years": 0}, "whole number"),
        ({"discount_rate": -1}, "above -1"),
        ({"discount_rate": 8}, "a fraction, not per cent"),
        ({"growth": 3}, "a fraction, not per cent"),
    ],
)
def test_bad_terms_are_refused(appraise, setting, message):
    with pytest.raises(InputError, match=message):
        appraise(setting)


def test_no_cost_leaves_ratios_blank(appraise, closed_case):
    rows = closed_case["projects"].copy()
    rows.loc[rows["project"] == "Project 1", "cost"] = np.nan
    result = appraise({"discount_rate": -0.01}, projects=rows)
    free = result.projects.loc["Project 1"]
    assert free[["npv", "irr", "benefit_cost_ratio"]].isna().all() and free["yearly_gain"] > 0
    assert result.projects["npv"].count() == 3 and "Project 1" in result.to_html()
