"""The user's neighbours as a weight matrix, and the LM test on a panel that may be unbalanced."""

from typing import Any

import jax
import numpy as np

from infrajax.allocation.regions import Regions
from infrajax.allocation.spatial import lm_test, spillover_weights
from infrajax.data import Source, read_weights
from infrajax.errors import InferenceWarning, InputError
from infrajax.messages import note, warn


def read_neighbours(source: Source, regions: Regions, gdp: np.ndarray, scaled: bool) -> np.ndarray:
    """W, padded like the grids. If `scaled`, each weight is multiplied by relative GDP."""
    links = read_weights(source, regions.panel.unit_ids, "neighbours")
    if not links.any():
        raise InputError("No region has a neighbour. List the pairs, or leave 'neighbours' out.")
    links = np.pad(links, (0, regions.shape[0] - len(links)))
    if not scaled:
        return links
    equal = np.allclose(links, (links > 0) * links.max(axis=1, keepdims=True), rtol=1e-3, atol=0)
    if equal and not np.isin(links, (0, 1)).all():
        note("Each region's weights are equal, so they were read as contiguity: 1 for a neighbour.")
    return np.asarray(jax.jit(spillover_weights)((links > 0) * 1.0 if equal else links, gdp))


def largest_balanced(used: np.ndarray) -> tuple[np.ndarray, slice]:
    """The regions and the run of two or more years that make the largest panel with no hole."""
    best, most = (np.zeros(len(used), bool), slice(0, 0)), 0
    for first in range(used.shape[1] - 1):
        whole = np.logical_and.accumulate(used[:, first:], axis=1)
        counts = whole.sum(axis=0)
        sizes = (counts * np.arange(1, len(counts) + 1) * (counts > 1))[1:]
        if sizes.max() > most:
            length, most = int(sizes.argmax()) + 2, sizes.max()
            best = whole[:, length - 1], slice(first, first + length)
    return best


def spatial_test(
    residuals: np.ndarray, used: np.ndarray, weights: np.ndarray, regions: Regions, effects: str
) -> dict[str, Any]:
    """The LM statistics and the verdict at 5%; empty where they cannot be computed."""
    whole, run = largest_balanced(used)
    weights = weights[np.ix_(whole, whole)]
    if not weights.any():
        note("There is no LM test: no two neighbours share two consecutive years.")
        return {}
    block = residuals[whole, run]
    years = regions.grid(regions.panel.years, 0)[whole.argmax(), run]
    if block.size < used.sum():
        note(
            f"The LM test needs a balanced panel, and used the largest: {len(block):,} regions "
            f"from {years[0]} to {years[-1]}, or {block.size:,} of {used.sum():,} observations."
        )
    test = jax.tree.map(float, jax.jit(lm_test)(block, weights))
    decisive, p = ("LM2", test.spatial_p) if effects == "both" else ("joint", test.joint_p)
    if p < 0.05:
        found = "spatial correlation" + " or region effects" * (effects != "both")
        remedy = "Cluster by groups of neighbours" if effects == "both" else "Add both effects"
        warn(
            InferenceWarning,
            f"The LM test finds {found} in the residuals (p = {p:.2g}). Standard errors allow "
            f"for no correlation between clusters, and may be too small. {remedy}.",
        )
    statistics = {"joint": test.joint, "LM1": test.regions, "LM2": test.spatial}
    sizes = {"regions": len(block), "first_year": int(years[0]), "last_year": int(years[-1])}
    return statistics | {"decided_by": decisive, "p": p, "rejected": p < 0.05} | sizes
