import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import infrajax
from infrajax import transport
from infrajax.errors import PrecisionWarning


@pytest.mark.slow
def test_a_project_that_changes_nothing_is_worth_nothing(open_case):
    result = transport.appraise(**open_case)
    assert result.projects.loc["Nothing", ["log_welfare", "log_exports", "yearly_gain"]].eq(0).all()
    assert any("岛 (99)" in note for note in result.notes)
    assert any("Junctions" in note for note in result.notes)


def test_money_follows_from_total_income(open_case, closed_case):
    value_added = open_case["sectors"]["output"].sum() - open_case["io"].iloc[:, 1:].sum().sum()
    for case, income in (
        (open_case, value_added / 0.8),
        (closed_case, closed_case["cities"]["gdp"].sum()),
    ):
        projects = transport.appraise(**case).projects
        row = projects.loc["Corridor"]
        assert row["yearly_gain"] == pytest.approx(row["log_welfare"] * income)
        assert row["net_return"] == pytest.approx(row["yearly_gain"] / 0.2 / 300 - 1)
        assert projects.at["Closure", "log_welfare"] < 0 < projects.at["Closure", "yearly_gain"]
        assert projects["net_return"].dropna().is_monotonic_decreasing


def test_labels_and_row_order_change_nothing(open_case):
    before = transport.appraise(**open_case)
    shuffled = {
        k: v.sample(frac=1, random_state=1) if k != "parameters" else v
        for k, v in open_case.items()
    }
    pd.testing.assert_frame_equal(
        transport.appraise(**shuffled).projects, before.projects, check_exact=True
    )
    names = {id: f"0{(37 * id) % 101}x" for id in open_case["cities"]["id"]}
    for table, columns in (
        ("cities", ["id"]),
        ("city_sectors", ["id"]),
        ("links", ["from", "to"]),
        ("projects", ["from", "to"]),
    ):
        shuffled[table] = shuffled[table].assign(
            **{c: shuffled[table][c].map(names) for c in columns}
        )
    after = transport.appraise(**shuffled)
    np.testing.assert_allclose(after.params, before.params, rtol=1e-7)
    wages = after.city_changes.set_index(["project", "id"])["wage"]
    old = before.city_changes.assign(id=before.city_changes["id"].map(names)).set_index(
        ["project", "id"]
    )["wage"]
    np.testing.assert_allclose(wages[old.index], old, atol=1e-9)


def test_a_graph_and_other_column_names_give_the_same_answer(closed_case):
    expected = transport.appraise(**closed_case)
    graph = nx.from_pandas_edgelist(closed_case["links"], "from", "to", ["km", "type"])
    graph.add_nodes_from(closed_case["cities"].set_index("id").to_dict("index").items())
    np.testing.assert_array_equal(
        transport.appraise(network=graph, projects=closed_case["projects"]).params, expected.params
    )
    closed_case["links"] = closed_case["links"].rename(columns={"km": "length"}).assign(lanes=2)
    renamed = transport.appraise(**closed_case, columns={"links": {"km": "length"}})
    np.testing.assert_array_equal(renamed.params, expected.params)
    assert renamed.links["lanes"].eq(2).all()


def test_new_values_and_other_projects_compile_nothing(open_case, count_traces):
    transport.appraise(**open_case)
    open_case["parameters"] |= {"substitution": 5, "road_cost.regular": 0.05}
    open_case["projects"] = open_case["projects"].iloc[1:]
    with count_traces() as traces:
        transport.appraise(**open_case)
    assert traces == []


def test_the_command_writes_a_report_tables_maps_and_a_result(open_case, write_case, cli_json):
    folder = write_case(open_case)
    inputs = {path: path.read_bytes() for path in folder.iterdir()}
    printed = cli_json("transport", "appraise", folder, "--export-growth", "--out", folder)
    assert printed["converged"] and all(
        path.read_bytes() == content for path, content in inputs.items()
    )
    saved = infrajax.load(folder)
    assert {
        row["project"]: row["log_welfare"] for row in printed["projects"]
    } == saved.params.to_dict()
    assert printed["projects"][-1]["net_return"] is None
    report = (folder / "report.html").read_text(encoding="utf-8")
    assert "岛" in report and "estimated for China" in report and "<script src" not in report
    assert report == saved.to_html()
    features = json.loads((folder / "link_results.geojson").read_text(encoding="utf-8"))["features"]
    assert len(features) == len(open_case["links"]) and features[0]["properties"]["shipments"] > 0
    growth = pd.read_csv(folder / "export_growth.csv").query("project == 'Corridor'")
    total = np.average(np.exp(growth["log_growth"]), weights=growth["baseline_exports"])
    assert np.log(total) == pytest.approx(saved.projects.at["Corridor", "log_exports"], rel=1e-8)


@pytest.mark.slow
def test_init_writes_the_demo_and_never_overwrites(tmp_path, cli, cli_json):
    assert cli("transport", "init", tmp_path / "new", "--example", "us_corridors").exit_code == 0
    again = cli("transport", "init", tmp_path / "new")
    assert again.exit_code == 2 and "already holds" in again.stderr
    demo = cli_json("demo", "--out", tmp_path / "demo")
    assert cli_json("transport", "appraise", tmp_path / "new")["projects"] == demo["projects"]
    assert "GeoNames" in (tmp_path / "demo" / "report.html").read_text(encoding="utf-8")
    verdicts = {" ".join(project["verdict"].split()[:2]) for project in demo["projects"]}
    assert verdicts == {"Pays. Traffic", "Does not", "Pays if"}


def test_a_total_cost_is_spread_by_length_and_terrain(closed_case):
    rows = closed_case["projects"].iloc[:2].assign(terrain=[1.0, 3.0])
    cost = transport.appraise(**closed_case | {"projects": rows}, total_cost=1000).projects["cost"]
    expected = 1000 * rows["km"] * rows["terrain"] / (rows["km"] @ rows["terrain"])
    np.testing.assert_allclose(cost[rows["project"]], expected)


@pytest.mark.slow
def test_single_precision_is_close_and_warns_of_a_tiny_project(closed_case):
    double = transport.appraise(**closed_case).params
    closed_case["projects"].loc[closed_case["projects"]["project"] == "Nothing", "km"] -= 0.05
    with pytest.warns(PrecisionWarning, match="Nothing"):
        single = transport.appraise(**closed_case, precision=32).params
    np.testing.assert_allclose(single[double.index], double, atol=3e-6)
