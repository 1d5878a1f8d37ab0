import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest

from infrajax import InputError, transport
from infrajax.options.transport import CaseOptions
from infrajax.transport.inputs.reading import read_case
from infrajax.transport.solving.equilibria import checked_baseline
from infrajax.transport.solving.screening import around, rerouted_gain, switch_impacts

pytestmark = pytest.mark.slow


@pytest.fixture
def case():
    case = transport.simulate(12, junctions=4, projects=10, seed=5)
    case["candidates"] = case.pop("projects")
    return case


def read(case, **changes):
    tables = {name: case[name] for name in ("cities", "links")}
    case = read_case(CaseOptions(**tables, projects=case["candidates"].assign(**changes)))
    return case, checked_baseline(case)


def test_the_low_rank_update_equals_routing_anew(case):

    case, baseline = read(case)
    for chosen in (frozenset(), frozenset({1, 4})):
        sets = case.patches([sorted(chosen), *(sorted(chosen ^ {n}) for n in range(10))])
        first, *others = (jax.tree.map(lambda leaf, n=n: leaf[n], sets) for n in range(11))
        at, gradient, _ = around(first, case.model, baseline.economy)
        slow = [eqx.filter_jit(rerouted_gain)(patch, case.model, at, gradient) for patch in others]
        quick = switch_impacts(case, baseline, chosen).outcomes[:, 0]
        np.testing.assert_allclose(quick, slow, rtol=1e-8)


def test_design_builds_two_links_that_are_worthless_apart(case, write_case, cli_json, tmp_path):
    cities, ends = case["cities"], case["cities"].nlargest(2, "population")
    tunnel = ends[["lon", "lat"]].mean().to_frame().T.assign(id=50, population=0)
    rows = {"project": ["North", "South"], "action": "add", "from": ends["id"], "to": 50}
    halves = pd.DataFrame(rows | {"km": 60.0, "type": "expressway", "cost": 200.0})
    candidates = pd.concat([case.pop("candidates").iloc[:4], halves])
    folder = write_case(case | {"cities": pd.concat([cities, tunnel]), "options": candidates})
    printed = cli_json(
        "transport",
        "design",
        folder,
        "--candidates",
        folder / "options.csv",
        "--budget",
        400,
        "--out",
        tmp_path / "out",
    )
    assert sorted(printed["chosen"]) == ["North", "South"] and printed["cost"] == 400
    assert printed["log_welfare"] > 1.05 * printed["ranking_log_welfare"]
    halves.assign(project="Both").to_csv(folder / "projects.csv", index=False)
    full = cli_json("transport", "appraise", folder)["projects"][0]
    assert printed["log_welfare"] == pytest.approx(full["log_welfare"], rel=1e-7)
    curve = pd.read_csv(tmp_path / "out" / "curve.csv")
    assert curve["log_welfare"].is_monotonic_increasing and (curve["cost"] <= curve["budget"]).all()


def test_screening_is_close_to_full_solves(case):
    screened = transport.screen(**case)
    full = transport.appraise(
        cities=case["cities"], links=case["links"], projects=case["candidates"]
    ).params
    np.testing.assert_allclose(screened.params[full.index], full, rtol=0.15)
    assert "Candidates, best first" in screened.to_html()


def test_a_budget_that_buys_nothing_and_a_candidate_with_no_cost_are_refused(case):
    with pytest.raises(InputError, match="buys nothing: the cheapest candidate"):
        transport.design(**case, budget=1)
    case["candidates"].loc[2, "cost"] = np.nan
    with pytest.raises(InputError, match="No cost is given for the candidate 'Project 3'"):
        transport.design(**case, budget=1000)
