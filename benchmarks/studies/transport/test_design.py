"""The search for the best set of roads, against listing them all."""

from itertools import product

import numpy as np
import pytest

from infrajax.transport.solving.choices import Budget
from infrajax.transport.solving.search import effort_for, ranking_choice, search
from infrajax.transport.solving.valuing import Valuer
from tests.transport.test_design import (
    case,  # noqa: F401
    read,
)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_comes_within_one_per_cent_of_the_best_set(case, seed):
    case, baseline = read(case, cost=np.random.default_rng(seed).lognormal(0, 0.7, 10))
    every = [frozenset(np.flatnonzero(flags).tolist()) for flags in product((0, 1), repeat=10)]
    values = Valuer(case, baseline)(every)
    for share in (0.2, 0.5):
        valuer, budget = (
            Valuer(case, baseline),
            Budget(case.projects.cost, share * case.projects.cost.sum()),
        )
        alone = valuer([frozenset({n}) for n in range(10)])
        (found,), method = search(
            valuer, [budget], alone, effort_for(case)._replace(enumerate_up_to=0)
        )
        best = values[[budget.allows(choice) for choice in every]].max()
        assert method != "enumeration" and budget.allows(found)
        assert valuer([found])[0] >= max(
            0.99 * best, valuer([ranking_choice(valuer, budget, alone)])[0]
        )
