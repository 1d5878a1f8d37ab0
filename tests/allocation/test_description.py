"""Table 1, Figures 1 and 3, and equation 16 as printed."""

import numpy as np
import pytest

from infrajax import InputError, allocation


def test_ratios_prices_and_shares_by_group(panel):
    data = panel.assign(coast=np.where(panel["id"] < 10, "east", "west"))
    data["price"] = 1 + 0.01 * (data["year"] - 2000) + 0.1 * (data["coast"] == "east")
    result = allocation.fit(data, price="price", groups="coast")
    ratio = (data["public"] / data["private"]).groupby(data["id"])
    np.testing.assert_allclose(
        result.ratios.filter(like="public_to_private"), ratio.agg(["min", "max", "mean", "std"])
    )
    by_group = data.groupby(["coast", "year"])
    np.testing.assert_allclose(result.groups["price"], by_group["price"].mean())
    shares = by_group["public"].sum() / data.groupby("year")["public"].sum()
    np.testing.assert_allclose(result.groups["public_share"], shares)
    assert len(result.plot("prices").axes[0].lines) == 2 and "Left out" not in result.to_html()


def test_a_figure_without_its_column_is_left_out_with_a_note(panel):
    result = allocation.fit(panel)
    assert "no column was named with --groups" in result.to_html()
    with pytest.raises(InputError, match="name it as 'price'"):
        result.plot("prices")


@pytest.mark.slow
def test_equation_16_as_printed_keeps_the_first_stages_spillovers(panel, pairs, changes):
    result = allocation.fit(
        panel, proxy="consumption", neighbours=pairs, fixed_effects="none", as_printed=True
    )
    three = changes[["public", "private", "consumption"]].to_numpy()
    products = [three[:, a] * three[:, b] for a in range(3) for b in range(a + 1)]
    spillovers = ["public_spillover", "private_spillover"]
    columns = np.column_stack([changes[spillovers], np.ones(len(three)), three, *products])
    slopes = np.linalg.lstsq(columns, changes["gdp"])[0]
    np.testing.assert_allclose(result.params[spillovers], slopes[:2], rtol=1e-6)
    with pytest.raises(InputError, match="equation 16"):
        allocation.fit(panel, as_printed=True)
