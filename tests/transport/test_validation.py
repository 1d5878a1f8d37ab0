"""The baseline against observed trade, and Figure 7's own series."""

import numpy as np
import pandas as pd
import pytest

from infrajax import InputError, transport

pytestmark = pytest.mark.slow


def test_the_models_own_trade_lies_on_the_line(open_economy, open_case, write_case):
    plain, baseline = transport.appraise(**open_case), open_economy.baseline
    ids = np.sort(open_case["cities"].query("population > 0")["id"])
    flows = transport.trade_flows(baseline.parameters, baseline.costs, baseline.equilibrium)
    between = pd.DataFrame(7 * flows.between, ids, ids).stack().rename_axis(["from", "to"])
    ends = (plain.links.groupby(end)["shipments"].sum() for end in ("from", "to"))
    through = pd.concat(ends).groupby(level=0).sum().rename_axis("id")
    observed = {
        "observed_exports": pd.DataFrame(
            {"id": ids, "value": np.asarray(baseline.equilibrium.exports).sum(1)}
        ),
        "observed_flows": between.reset_index(name="value"),
        "observed_shipments": (through**2).reset_index(name="value"),
    }
    result = transport.appraise(write_case(open_case | observed), validate=True)
    np.testing.assert_allclose(result.validation["slope"], [1, 1, 2], rtol=1e-6)
    np.testing.assert_allclose(result.validation["correlation"], 1)
    assert "Against observed trade" in result.to_html()


def test_what_cannot_be_compared_is_named(closed_case, write_case):
    with pytest.raises(InputError, match="nothing to validate against"):
        transport.appraise(write_case(closed_case), validate=True)
    exports = pd.DataFrame({"id": [1, 2], "value": [1.0, 2.0]})
    result = transport.appraise(**closed_case, observed_exports=exports)
    assert result.validation is None and "no columns 'exports'" in " ".join(result.notes)
    with pytest.raises(InputError, match="nowhere is not among the cities"):
        transport.appraise(**closed_case, observed_shipments=exports.assign(id="nowhere"))


def test_figure_7_draws_the_papers_sums(open_case):
    result = transport.appraise(**open_case, approximate=True)
    parts, lines = result.expansion, result.plot_expansion(paper=True).axes[0].lines[1:]
    second = parts["own_second_order_routing"] + parts["cross_second_order_routing"]
    sums = np.cumsum([parts["first_order_routing"], second, parts["higher_order_routing"]], axis=0)
    np.testing.assert_allclose([np.abs(line.get_ydata()) for line in lines], np.abs(sums))
