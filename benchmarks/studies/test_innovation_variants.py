"""Permanent subsidies to R&D."""

import pytest

from infrajax import innovation
from tests.innovation.conftest import (
    fitted,  # noqa: F401
    options,  # noqa: F401
    panel,  # noqa: F401
    simulate_panel,  # noqa: F401
)


def test_a_permanent_subsidy_is_worth_more_than_one_year_of_it(fitted):
    lasting, once = (innovation.subsidies(fitted, permanent=lasts) for lasts in (True, False))
    table = lasting.comparison()
    assert table["rate"].to_numpy() == pytest.approx(once.comparison()["rate"].to_numpy())
    assert (table["value"] > 5 * once.comparison()["value"]).all()
    assert table["value_per_dollar"].between(0, 1).all()
    assert (lasting.se.filter(like="_value") > 0).all()
    assert "permanent" in lasting.to_html()
