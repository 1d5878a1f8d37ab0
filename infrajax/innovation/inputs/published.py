"""The estimates of Chen, Zhang and Zi (2020). Money is in 100,000 US dollars."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from infrajax.errors import check_name
from infrajax.innovation.inputs.distribution import declare_costs
from infrajax.innovation.inputs.layout import Layout
from infrajax.innovation.inputs.settings import check_probabilities, read_parameters
from infrajax.innovation.model.distribution import OwnCosts
from infrajax.messages import note
from infrajax.options.innovation import CostDistribution

INDUSTRIES = ("pharmaceutical", "equipment", "electronics", "machinery")
DISCOUNT = 1 / 1.0175
PRODUCTIVITY_RANGE = (-0.454, 0.817)
OWNERSHIP = "state_owned"

_AGES = ("under_10", "from_10", "from_20", "from_50")
_COMMON = {  # Tables 4 and A.1
    "capital_coefficient": -0.0299,
    "age_from_10": 0.074,
    "age_from_20": 0.111,
    "age_from_50": 0.149,
    "persistence": 0.824,
    "quadratic": 0.503,
    "cubic": -1.135,
    "effect": 0.00435,
    "effect_invention": 0.0145,
    "effect_utility": 0.0137,
    "shock_sd": 0.1,
    "log_capital": 8.5,
    "discount": DISCOUNT,
    "cost_shape": 1.0,
}
# Each tuple from here on follows INDUSTRIES.
_ELASTICITY = (5.926, 5.043, 6.341, 5.415)  # Table 3
_DRIFT = (0.0295 - 0.0144, 0.0295, 0.0295 - 0.0132, 0.0295 - 0.0116)  # Table 4
_STATES = (  # Table 5; machinery's sum to 1.001 as printed
    (0.903, 0.085, 0.007, 0.005),
    (0.826, 0.012, 0.115, 0.047),
    (0.899, 0.009, 0.069, 0.023),
    (0.857, 0.015, 0.094, 0.035),
)
_COSTS = {  # κ_s and κ_m by Weibull's shape: Tables 6 and A.6
    1.0: ((0.9125, 0.1116), (1.7752, 0.1069), (2.8111, 0.1685), (1.1743, 0.1052)),
    0.5: ((5.560, 0.074), (23.040, 0.066), (3.863, 0.011), (0.962, 0.007)),
    1.5: ((0.368, 0.090), (0.612, 0.094), (0.086, 0.013), (0.043, 0.009)),
    2.0: ((0.254, 0.100), (0.395, 0.091), (0.049, 0.014), (0.028, 0.010)),
}
_OWNED_COSTS = (  # Table 13
    (0.904, 0.111, 1.101, 0.085),
    (1.776, 0.107, 2.210, 0.038),
    (2.786, 0.170, 1.358, 0.143),
    (1.209, 0.105, -0.063, 0.033),
)
# The paper gives no revenue intercept. Table 7's absolute over its relative benefit is firm value.
_FIRM_VALUE = (1.01 / 0.00205, 0.86 / 0.00208, 1.27 / 0.00239, 0.89 / 0.00230)
SAMPLE_SIZES = (8603, 939, 9308, 3604)  # Table 6


def published_values(
    name: str,
    parameters: Mapping[str, Any] | None,
    ownership: bool,
    function: CostDistribution | None,
) -> tuple[Layout, dict[str, float], OwnCosts | None]:
    """An industry's terms, their values (`mean_profit` for the intercept), and any own costs."""
    check_name("industry", name, INDUSTRIES)
    shifters = (OWNERSHIP,) * ownership
    layout = Layout(3, _AGES, (), ("invention", "utility"), shifters, shifters)
    position, blocks = INDUSTRIES.index(name), layout.blocks()
    chances = np.array(_STATES[position]) / sum(_STATES[position])
    values = dict.fromkeys(layout.names(), 0.0) | _COMMON
    values |= dict(zip(blocks["probabilities"], chances[1:].tolist(), strict=True))
    values["demand_elasticity"], values["drift"] = _ELASTICITY[position], _DRIFT[position]
    values["mean_profit"] = _FIRM_VALUE[position] * (1 - DISCOUNT)
    del values["revenue_intercept"]
    distribution, own, parameters = declare_costs(function, parameters, values)
    chosen = read_parameters(parameters, values)

    shape = chosen.get("cost_shape", 1.0)
    costs = _OWNED_COSTS if layout.cost_shifters else _COSTS.get(shape, _COSTS[1.0])
    if (shape != 1 or function) and not set(blocks["costs"][:2]) <= set(chosen):
        table = "6 (exponential costs)" if costs is _COSTS[1.0] else "A.6"
        note(f"The costs not set are those of Table {'13' if layout.cost_shifters else table}.")
    values |= dict(zip(blocks["costs"], costs[position], strict=True)) | chosen
    check_probabilities(values)
    return replace(layout, cost_parameters=tuple(own)), values | own, distribution
