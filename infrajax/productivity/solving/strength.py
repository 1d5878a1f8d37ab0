"""Whether the instruments identify the second stage, judged against sampling noise."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import eigh

from infrajax.errors import IdentificationWarning, ModelWarning, listing
from infrajax.estimation.diagnostics import WEAK_F, identification
from infrajax.estimation.questions.estimated import ROBUST
from infrajax.messages import warn
from infrajax.productivity.inputs.design import Design
from infrajax.productivity.inputs.settings import Specification
from infrajax.productivity.solving.roots import USE_SHARES

WIDE_ERROR = 0.25  # the 95% interval of an elasticity is then as wide as 0 to 1


def instrument_strength(products: np.ndarray, design: Design) -> dict[str, Any]:
    """The F statistic of the worst-instrumented combination of coefficients, and the Jacobian's.

    `products` comes from `anchor_at`. F is n ρ² / (1 − ρ²), with ρ the smallest canonical
    correlation of the instruments and the innovation's responses (Cragg and Donald, 1993).
    """
    count = len(products) // 2
    if not np.isfinite(products).all():
        return {}
    z, d = slice(1, 1 + count), slice(1 + count, None)
    explained = products[d, z] @ np.linalg.pinv(products[z, z], hermitian=True) @ products[z, d]
    ridge = 1e-14 * np.trace(products[d, d]) * np.eye(count)
    try:
        least = float(np.clip(eigh(explained, products[d, d] + ridge)[0][0], 0, 1 - 1e-12))
    except np.linalg.LinAlgError:
        least = 0.0
    report = identification(products[z, d], list(map(str, range(count))))
    return {
        "instrument_f": int(design.linked.sum()) * least / (1 - least),
        "condition_number": report.condition_number,
    }


def judge(
    elasticities: pd.Series, errors: pd.Series, strength: float | None, spec: Specification
) -> bool:
    """Warn of weak identification or of implausible elasticities; true for the first."""
    outside = elasticities[(elasticities < 0) | (elasticities > 1)]
    implausible = listing(f"'{name}' at {value:.3g}" for name, value in outside.items())
    suspect = spec.gross_output and spec.method in ("acf", "lp", "wooldridge")
    signs = []
    if strength is not None and strength < WEAK_F:
        signs.append(f"the instruments' F statistic is {strength:.3g}, below {WEAK_F}")
    if spec.method != "ols" and not errors.max(skipna=False) < WIDE_ERROR:
        worst = errors.fillna(np.inf).idxmax()
        signs.append(f"the elasticity of '{worst}' has a standard error of {errors[worst]:.2g}")
    margins = np.minimum(elasticities, 1 - elasticities)
    if len(outside) and (signs or (suspect and (margins < -2 * errors).any())):
        signs.append(f"elasticities lie outside 0 to 1, with {implausible}")
    if signs:
        remedy = "Use more data, fewer inputs or lower degrees, and compare with other methods."
        warn(
            IdentificationWarning,
            f"The moments are weakly identified: {'; '.join(signs)}. Estimates and intervals "
            f"may mislead. {USE_SHARES if suspect else remedy} In Python, {ROBUST}",
        )
    elif len(outside):
        warn(
            ModelWarning,
            f"Mean elasticities lie outside 0 to 1, with {implausible}. Check the columns, and "
            "compare with other methods.",
        )
    return bool(signs)
