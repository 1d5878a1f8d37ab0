"""The command, the saved estimate, and the way from customs records to a project's return."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import infrajax
from infrajax import transport

pytestmark = pytest.mark.slow


@pytest.fixture
def folder(country, tmp_path):
    country.write(tmp_path)
    return tmp_path


def test_the_command_prints_the_fixed_keys_and_saves_everything(cli_json, folder, full):
    printed = cli_json("transport", "ports", folder, "--out", folder / "out")
    assert printed["converged"]
    assert printed["params"] == pytest.approx(full.params.to_dict())
    assert printed["se"] == pytest.approx(full.se.to_dict())
    saved = infrajax.load(folder / "out")
    assert saved.summary() == full.summary()
    pd.testing.assert_frame_equal(saved.appraisal_cov, full.appraisal_cov, rtol=1e-5)
    page = (folder / "out" / "report.html").read_text()
    assert page.count("<svg") == 3 and "Over time" in page
    assert len(pd.read_csv(folder / "out" / "flows.csv")) == len(full.flows)


def test_other_dialects_and_column_names_give_the_same(cli_json, country, folder, full):
    exports = country.exports.rename(columns={"value": "FOB USD", "from": "origin"})
    exports.to_csv(folder / "exports.csv", sep=";", decimal=",", encoding="utf-16", index=False)
    (folder / "case.toml").write_text('[columns.exports]\nfrom = "origin"\n')
    options = "--column", "exports.value=FOB USD", "--no-reduced-form"
    printed = cli_json("transport", "ports", folder, *options)
    assert printed["params"] == pytest.approx(full.params.to_dict())


@pytest.mark.parametrize("option", ["--map-year", "--column"])
def test_a_malformed_option_exits_2(cli, folder, option):
    outcome = cli("transport", "ports", folder, option, "2001")
    assert outcome.exit_code == 2 and f"Cannot read '{option} 2001'" in outcome.stderr


def test_from_customs_records_to_a_net_return_with_its_interval(
    country, bootstrapped, full, tmp_path
):
    links = country.links[country.links["year"] == 2010].drop(columns="year")
    regular = links[~links.duplicated(["from", "to"], keep=False)]
    projects = regular.head(12).assign(project="ring", action="add", type="expressway", cost=1e7)
    for name, table in {"cities": country.cities, "links": links, "projects": projects}.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    bootstrapped.save(tmp_path / "costs.infrajax")
    theta = country.truth["route_elasticity"]
    true = {f"road_cost.{name}": country.truth[name] / theta for name in full.road_types}

    def net_return(estimate, parameters, **options):
        given = {"gdp": 1e11} | parameters
        table = transport.appraise(
            tmp_path, estimate=estimate, parameters=given, **options
        ).projects
        return table.iloc[0].filter(like="net_return").astype(float)

    truth = net_return(None, true | {"route_elasticity": theta})["net_return"]
    delta, drawn = net_return(full, {}), net_return(tmp_path / "costs.infrajax", {}, draws=80)
    widths = []
    for found in (delta, drawn):
        lower, upper = found["net_return_lower"], found["net_return_upper"]
        assert lower < found["net_return"] < upper
        assert abs(found["net_return"] - truth) < 3 * found["net_return_se"]
        widths.append(upper - lower)
    assert max(widths) < 0.3 * (1 + truth) and np.ptp(widths) < 0.5 * max(widths)


@pytest.mark.parametrize("doubt", [0.3, 0.6])
def test_an_appraisal_keeps_the_estimates_own_limits(doubt, country, fit):
    """Only port_ratio is in doubt, so the cost of regular roads has a known, lopsided interval."""
    estimate = fit()
    cov = np.zeros_like(estimate.slopes["cov"])
    cov[2, 2] = (doubt * estimate.slopes["values"][2]) ** 2
    freedom = np.full(len(cov), 40.0)  # a return takes the fewest of any slope's
    estimate = replace(estimate, slopes=estimate.slopes | {"cov": cov, "freedom": freedom})
    links = country.links[country.links["year"] == 2010].drop(columns="year")
    regular = links[~links.duplicated(["from", "to"], keep=False)]
    projects = regular.head(12).assign(project="ring", action="add", type="expressway", cost=1e7)
    with warnings.catch_warnings(action="ignore"):
        result = transport.appraise(
            cities=country.cities,
            links=links,
            projects=projects,
            estimate=estimate,
            parameters={"gdp": 1e11},
        )
    cost, row = (
        estimate.costs.loc["road_cost.regular"],
        result.uncertainty.loc["ring", "net_return"],
    )
    limits = (cost[["lower", "upper"]] - cost["estimate"]) / cost["se"]
    found = (row[["lower", "upper"]] - row["value"]) / row["se"]
    # Dearer roads carry less, so this project's return falls as the cost rises.
    np.testing.assert_allclose(found, -limits.astype(float)[::-1], rtol=1e-6)
    endless = doubt > 0.5
    assert np.isinf([row["lower"], result.confint().at["ring", "lower"]]).tolist() == [endless] * 2
    assert any("no upper limit" in text for text in result.warnings) == endless
    assert "<svg" in result.plot()._repr_svg_()
