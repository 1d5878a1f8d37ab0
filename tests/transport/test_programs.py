"""What is compiled: nothing for an edited case, and wide steps for an accelerator."""

import numpy as np
import pandas as pd
import pytest

from infrajax import transport
from infrajax.report.deferred import wanting_all

pytestmark = [
    pytest.mark.filterwarnings("ignore::infrajax.errors.InfrajaxWarning"),
    pytest.mark.slow,
]


def example():
    names = "cities", "links", "projects"
    return {name: pd.read_csv(transport.example_folder() / f"{name}.csv") for name in names}


def with_row(table, **changes):
    return pd.concat([table, table.iloc[[0]].assign(**changes)], ignore_index=True)


def edited(edit):
    cities, links, projects = (case := example()).values()
    ends = {"from": cities["id"].iloc[3], "to": cities["id"].iloc[40], "km": 4000.0}
    if edit == "road":
        return case | {"links": with_row(links, **ends)}
    if edit == "project":
        return case | {"projects": with_row(projects, **ends, project="New")}
    if edit == "row":
        return case | {"projects": with_row(projects, **ends)}
    new, lon = cities["id"].max() + 1, cities["lon"].iloc[0] + 0.7
    link = {"from": cities["id"].iloc[0], "to": new, "km": 90.0}
    return case | {
        "cities": with_row(cities, id=new, name="New town", lon=lon),
        "links": with_row(links, **link),
    }


@pytest.mark.parametrize("edit", ["road", "project", "row", "town"])
def test_an_edited_case_compiles_nothing(edit, count_traces):
    before = transport.appraise(**example()).tables()
    with count_traces() as traces:
        after = transport.appraise(**edited(edit)).tables()
    assert not traces
    assert not after["project_results"].equals(before["project_results"])


@pytest.mark.parametrize("routes", [111.5, np.inf])
def test_wide_steps_and_batches_give_the_same_answers(closed_case, monkeypatch, routes):
    case = closed_case | {"parameters": {"route_elasticity": routes}}
    plain = transport.appraise(**case)
    values = plain.links["marginal_value"]
    monkeypatch.setenv("INFRAJAX_SIDE_BY_SIDE", "4")
    wide = transport.appraise(**case)
    np.testing.assert_allclose(wide.params, plain.params, rtol=1e-7, atol=1e-12)
    np.testing.assert_allclose(wide.links["marginal_value"], values, rtol=1e-7, atol=1e-12)


def test_link_values_begun_on_another_core_are_the_same():
    with wanting_all(True):
        early = transport.appraise(**example())
    later = transport.appraise(**example())
    pd.testing.assert_frame_equal(early.links, later.links)
    assert (early.notes, early.warnings) == (later.notes, later.warnings)
