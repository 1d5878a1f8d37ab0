"""A result that keeps its estimator and data in memory, and so can answer further questions."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, PyTree
from numpy.typing import ArrayLike
from scipy.special import chdtri

from infrajax.errors import (
    ConvergenceWarning,
    IdentificationWarning,
    InputError,
    ModelWarning,
    check_name,
    listing,
)
from infrajax.estimation.multistart import check_count
from infrajax.estimation.problem import Named, Problem, flat_name
from infrajax.estimation.questions.answers import Informativeness, Profile
from infrajax.estimation.questions.criterion import Criterion, Minima
from infrajax.estimation.questions.density import LogDensity
from infrajax.estimation.questions.informativeness import informativeness
from infrajax.estimation.questions.robust import Pieces, robust_sets
from infrajax.messages import warn
from infrajax.options import PRECISION
from infrajax.report.intervals import critical_value
from infrajax.report.result import Result
from infrajax.runtime.precision import computation

ROBUST = "confint(method='robust') gives intervals that hold all the same."
_PROFILE_REACH = 4  # standard errors


class Source:
    """What a fit keeps in memory and never saves. Its parts are built when first asked for.

    `criteria` builds one for each set of parameters that is estimated apart. `argument` turns the
    estimated parameters, by name, into what a user's function of them gets. `primitive` is the
    user's, if any. Questions are answered in `precision`, which random draws depend on.
    """

    def __init__(
        self,
        criteria: Callable[[], Sequence[Criterion]],
        problem: Callable[[], Problem] | None = None,
        argument: Callable[[dict[str, Array]], PyTree] | None = None,
        primitive: Any = None,
        precision: int = PRECISION,
    ) -> None:
        self._criteria, self.problem = criteria, problem
        self.argument, self.primitive, self.precision = argument, primitive, precision
        self.density: LogDensity | None = None

    @cached_property
    def criteria(self) -> Sequence[Criterion]:
        return self._criteria()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()  # a pickled result is like a saved one

    def __deepcopy__(self, memo: dict[int, Any]) -> "Source":
        return self


def _shown(pieces: Pieces) -> str:
    return listing(f"{low:.4g} to {high:.4g}" for low, high in pieces)


def _warn_of_shapes(sets: Mapping[str, Pieces]) -> None:
    if empty := [name for name, pieces in sets.items() if not pieces]:
        warn(
            ModelWarning,
            f"The robust set of {listing(empty)} is empty: the moments reject every value, and so "
            "the model. Look at which moments it misses.",
        )
    for name, pieces in sets.items():
        if len(pieces) > 1:
            warn(
                IdentificationWarning,
                f"The robust set of {name} is in pieces: {_shown(pieces)}. 'lower' and 'upper' "
                "span them all, and attrs['pieces'] lists them.",
            )


def _profile(criterion: Criterion, position: int, values: np.ndarray, robust: bool) -> Minima:
    """Each search starts on the tangent of the valley, and again from a neighbour's minimum."""
    centre, held = criterion.point, np.full(len(values), position)
    starts = centre + np.outer(values - centre[position], criterion.line(position)[1])
    starts[:, position] = values
    found = criterion.minimise(starts, held, robust)
    if len(centre) == 1 or criterion.costly:
        return found
    inner = np.arange(len(values)) + np.sign(centre[position] - values).astype(int)
    starts = np.array(found.points[inner.clip(0, len(values) - 1)])
    starts[:, position] = values
    again = criterion.minimise(starts, held, robust)
    keep = (found.values <= again.values) | np.isnan(again.values)
    return Minima(*(np.where(keep, a.T, b.T).T for a, b in zip(found, again, strict=True)))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Estimated(Result):
    """A result that can be asked a referee's questions, until it is saved and loaded."""

    _source: Source | None = field(default=None, metadata={"optional": True})

    def _kept(self, question: str) -> Source:
        if self._source is None:
            raise InputError(
                f"This result has no data, which {question} needs: it was loaded from disk, or "
                "derived from other results. Estimate the model again, and ask that fit."
            )
        return self._source

    def _problem(self, options: Iterable[str]) -> Problem:
        """The fit's problem. `options` names any that the caller gave beside the fit."""
        if unused := listing(options):
            raise InputError(
                f"A fit brings its own data and settings, so {unused} cannot apply. Leave that "
                "out, and give other parameters to the problem's 'evaluate'."
            )
        build = self._kept("a problem").problem
        assert build is not None
        with computation():
            return build()

    def _find(self, name: Any) -> tuple[Criterion, str]:
        owners = {x: one for one in self._kept("this").criteria for x in one.names}
        name = flat_name(name)
        if name not in owners and name in map(flat_name, self.params.index):
            raise InputError(
                f"'{name}' is fixed, or follows from other parameters. Choose among "
                f"{listing(owners, 30)}."
            )
        check_name("parameter", name, owners)
        return owners[name], name

    def confint(
        self, level: float = 0.95, *, method: str = "usual", names: Sequence[Any] | None = None
    ) -> pd.DataFrame:
        """Confidence intervals, as columns `lower` and `upper`, for `names` or all parameters.

        The "usual" ones come from the standard errors, or are a bootstrap's percentiles. "robust"
        ones hold even if identification is weak (Stock and Wright, 2000). They may be infinite, or
        NaN where the data reject every value. For a set in pieces they span all of it, and
        `attrs["pieces"]` has the parts.
        """
        check_name("method", method, ("usual", "robust"))
        names = [names] if isinstance(names, str) else names
        labels = {flat_name(label): label for label in self.params.index}
        if method == "usual":
            for name in names or ():
                check_name("parameter", flat_name(name), labels)
            usual = super().confint(level)
            return usual if names is None else usual.loc[[labels[flat_name(x)] for x in names]]
        reach = critical_value(level, self.degrees_of_freedom)
        source = self._kept("a robust interval")
        with computation(source.precision):
            criteria = source.criteria
            every = [name for criterion in criteria for name in criterion.names]
            every = [name for name in every if name in labels] or every
            wanted = every if names is None else [self._find(x)[1] for x in names]
            sets: dict[str, Pieces] = {}
            for criterion in criteria:
                sets |= self._robust_sets(criterion, wanted, level, reach)
            _warn_of_shapes(sets)
        ends = {x: (sets[x][0][0], sets[x][-1][1]) if sets[x] else (np.nan,) * 2 for x in wanted}
        table = pd.DataFrame(list(ends.values()), list(ends), ["lower", "upper"])
        if names is None and labels.keys() & ends.keys():
            table = table.reindex(list(labels)).set_axis(self.params.index)
        table.attrs["pieces"] = sets
        return table

    @staticmethod
    def _robust_sets(
        criterion: Criterion, wanted: list[str], level: float, reach: float
    ) -> dict[str, Pieces]:
        own, sets = [name for name in criterion.names if name in wanted], {}
        if own and (criterion.clusters or np.inf) <= len(criterion.moments):
            raise InputError(
                f"{criterion.clusters} clusters cannot give the covariance of "
                f"{len(criterion.moments)} moments. Use fewer moments, or cluster more finely."
            )
        for name in set(own) & set(criterion.regular):
            margin = reach * criterion.line(criterion.names.index(name))[0]
            sets[name] = [(criterion.estimate[name] - margin, criterion.estimate[name] + margin)]
        rest = [name for name in own if name not in sets]
        return sets | (robust_sets(criterion, rest, level) if rest else {})

    def profile(
        self,
        name: Any,
        values: ArrayLike | None = None,
        *,
        points: int | None = None,
        robust: bool = False,
    ) -> Profile:
        """The objective along one parameter, with the others estimated again at each value.

        Unless `values` are given, there are `points` (21; 7 for a costly model) within four
        standard errors of the estimate. The objective is GMM's, or minus twice the log likelihood.
        With `robust` it is the S statistic that robust intervals invert. The result has a `table`
        and a `plot()`.
        """
        with computation(self._kept("a profile").precision):
            criterion, name = self._find(name)
            position = criterion.names.index(name)
            (low, high), estimate = criterion.bounds[:, position], criterion.point[position]
            if values is None:
                check_count("points", points := points or (7 if criterion.costly else 21), 2)
                reach = _PROFILE_REACH * criterion.line(position)[0]
                values = (estimate + reach * np.linspace(-1, 1, points)).clip(low, high)
            values = np.unique(np.asarray(values, float))
            if not len(values) or not ((low <= values) & (values <= high)).all():
                raise InputError(f"Give values of '{name}' within its bounds, {low:g} to {high:g}.")
            grid = np.union1d(values, [estimate])
            found = _profile(criterion, position, grid, robust)
            least = np.nanmin(found.values)
            table = pd.DataFrame(found.points, pd.Index(grid, name=name), criterion.estimate.index)
            own = {"objective": found.values, "rise": found.values - least}
            own["converged"] = found.converged
            others = {x: table[x] for x in criterion.names if x != name and x not in own}
            table = pd.DataFrame(own | others, table.index).loc[values]
            if stuck := (~table["converged"]).sum():
                warn(
                    ConvergenceWarning,
                    f"At {stuck} of {len(table)} values of '{name}' the search did not converge, "
                    "so the objective there is only an upper bound. See the column 'converged'.",
                )
        threshold = least + chdtri(1, 0.05) if criterion.efficient else None
        return Profile(table, estimate, criterion.critical_value(0.95) if robust else threshold)

    def informativeness(
        self,
        function: Callable[[Any], PyTree],
        groups: Mapping[str, Sequence[str]] | None = None,
    ) -> Informativeness:
        """Which moments pin down a JAX function of the parameters, such as a counterfactual?

        The function gets a dict of the parameters, or the fit's `tree` if it has one. `groups`
        maps labels to lists of moments that are to be taken together. The result has a `table` and
        a `plot()`. After Andrews, Gentzkow and Shapiro (2020).
        """
        source = self._kept("informativeness")
        if not callable(function):
            raise InputError("Give a function of the parameters, as lambda p: p['a'] / p['b'].")
        known = {flat_name(label): value for label, value in self.params.items()}
        argument = source.argument or (lambda estimated: Named(known | estimated))
        with computation(source.precision):
            return informativeness(source.criteria, lambda x: function(argument(x)), groups)

    @property
    def log_density(self) -> LogDensity:
        """A JAX function of the parameters, for NumPyro or BlackJAX to sample, with a flat prior.

        It is the log likelihood, or else minus half the efficiently weighted GMM objective
        (Chernozhukov and Hong, 2003), and minus infinity outside the bounds. Its `start` is a dict
        of the estimates; any that are left out of a call stay there.
        """
        source = self._kept("a log density")
        if source.density is None:
            known = {flat_name(label): value for label, value in self.params.items()}
            # A sampler may be tracing the caller.
            with jax.core.eval_context(), computation(source.precision):
                source.density = LogDensity(source.criteria, known)
        return source.density
