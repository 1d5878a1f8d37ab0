"""Tables 2 and 3: every combination of model, method and effects, from one reading."""

import itertools
from dataclasses import replace

from infrajax import errors
from infrajax.allocation.inputs.reading import read_inputs
from infrajax.allocation.inputs.sample import draw_sample
from infrajax.allocation.inputs.settings import METHODS, MODELS, check_fit, parameter
from infrajax.allocation.model.regression import EFFECTS
from infrajax.allocation.results.compare import VARIED, Comparison, Key
from infrajax.allocation.results.fit import Allocation, label
from infrajax.allocation.solving.estimation import estimate
from infrajax.errors import ConvergenceWarning, InfrajaxError, ModelWarning, listing
from infrajax.messages import note, progress, recording, warn
from infrajax.options import takes
from infrajax.options.allocation import Compare, Fit
from infrajax.runtime.precision import computation


@takes(Compare, rest="options")
def compare(options: Compare) -> Comparison:
    """Tables 2 and 3 of Shi and Huang: both models, both methods, and three kinds of effects.

    The options are those of `fit`, except `model`, `method` and `fixed_effects`. With no proxy
    there are no ACF columns. A fit that fails is warned of, and does not lose the others.
    """
    with computation(options.precision):
        if options.proxy is None:
            note("There is no proxy, so there are no ACF columns.")
        fits = _fit_each(check_fit(Fit(**vars(options), model="varying")))
        _relay(fits)
        last = fits[next(reversed(fits))]
        kept = ("params", "cov", "n_obs", "degrees_of_freedom", "dropped", "seed", "input_hash")
        settings = {name: value for name, value in last.settings.items() if name not in VARIED}
        return Comparison(fits=fits, settings=settings, **{n: getattr(last, n) for n in kept})


def _fit_each(fullest: Fit) -> dict[Key, Allocation]:
    """Each fit drops from the `fullest` options what it has no use for."""
    with recording(private=True) as reading:
        whole = read_inputs(fullest, parameter(fullest, "price"))
    keys = list(itertools.product(MODELS, METHODS if fullest.acf else METHODS[:1], EFFECTS))
    fits: dict[Key, Allocation] = {}
    with progress("Fits", len(keys)) as advance:
        for key in keys:
            options, inputs = replace(fullest, **dict(zip(VARIED, key, strict=True))), whole  # type: ignore[arg-type]
            if options.model != "varying":
                options = replace(options, bandwidth=None, log_ratio=False)
            if not options.acf:
                options = replace(options, proxy=None)
                inputs = whole._replace(levels=replace(whole.levels, proxy=None))
            try:
                with recording(private=True) as record:
                    record.notes, record.warnings = [*reading.notes], [*reading.warnings]
                    data = draw_sample(inputs, options)
                    fits[key] = label(inputs, data, estimate(data, options), options)
            except InfrajaxError as error:
                if not fits:  # the simplest fit comes first, so the fault is in what all share
                    raise
                warn(ConvergenceWarning, f"The fit ({', '.join(key)}) was left out. {error}")
            advance(1)
    return fits


def _relay(fits: dict[Key, Allocation]) -> None:
    """Repeat the last fit's notes and warnings, and say which other fits have warnings besides."""
    key, last = next(reversed(fits.items()))
    for text in last.notes:
        note(text)
    for text in last.warnings:
        category, _, message = text.partition(": ")
        shared = all(text in result.warnings for result in fits.values())
        warn(getattr(errors, category), message if shared else f"({', '.join(key)}) {message}")
    others = [key for key, result in fits.items() if set(result.warnings) - set(last.warnings)]
    if others:
        names = listing((f"({', '.join(key)})" for key in others), 12)
        warn(ModelWarning, f"These fits have warnings of their own, kept in 'fits': {names}.")
