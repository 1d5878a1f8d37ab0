"""Building the model's arrays and parameters from a fit or from the published estimates."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd

import infrajax
from infrajax.errors import InputError, check_name, listing, nearest
from infrajax.estimation.primitives import require_again
from infrajax.innovation.inputs.cases import Case, split_industries
from infrajax.innovation.inputs.distribution import declare_costs
from infrajax.innovation.inputs.layout import Layout
from infrajax.innovation.inputs.published import INDUSTRIES
from infrajax.innovation.inputs.settings import check_probabilities, read_parameters
from infrajax.innovation.model.industry import Model, group_transitions
from infrajax.innovation.model.parameters import Industry
from infrajax.innovation.results.fit import InnovationFit
from infrajax.innovation.solving.presets import load_preset
from infrajax.innovation.solving.stability import check_process
from infrajax.messages import current_record, note
from infrajax.options.innovation import CostDistribution, Subject
from infrajax.runtime.precision import computation, fingerprint

# The industries, the covariance of their estimates, and the fields that a result takes over.
Opened = tuple[list[Case], pd.DataFrame | None, dict[str, Any]]
Given = Mapping[str, float] | None


def _open_presets(names: Any, parameters: Given, costs: CostDistribution | None) -> Opened:
    cases = [load_preset(name, parameters, costs=costs) for name in dict.fromkeys(names)]
    note(
        "Published parameters, for a firm of typical size. Money is in 100,000 US dollars. The "
        "paper gives no covariances, so there are no standard errors."
    )
    used = {case.name: case.known for case in cases}
    return cases, None, {"settings": {"published": used}, "input_hash": fingerprint(used)}


def _open_fit(
    fit: InnovationFit, parameters: Given, function: CostDistribution | None, uses_costs: bool
) -> Opened:
    layout, original = Layout(**fit.terms), fit._source.primitive if fit._source else None
    is_own = np.array([x.partition("[")[0] in layout.cost_parameters for x in fit.params.index])
    if uses_costs and (function := function or original) is None:
        require_again("costs", fit.settings)
    fitted, estimates = fit.params[is_own & uses_costs].to_dict(), fit.params[~is_own]
    valid = [name for name in estimates.index if not name.startswith("materials_")]
    costs, own, others = declare_costs(function, parameters, valid, fit.industries, fitted)
    chosen = read_parameters(others, dict.fromkeys([*valid, "cost_shape"]))
    chosen |= {name: value for name, value in own.items() if value != fitted.get(name)}
    if function is not None and fit.settings.get("costs") is None:
        note("The fit's costs are taken as the scales of 'costs', and were not estimated anew.")
    current_record().warnings.extend(fit.warnings)  # they bear on all that follows from the fit
    if chosen:
        note(f"Set, and taken as known: {listing(chosen)}. The rest were not estimated anew.")
    known = estimates.filter(["discount", "cost_shape"]).to_dict() | chosen
    layout = replace(layout, cost_parameters=() if costs is None else costs.function.own)
    values = pd.Series(estimates.to_dict() | own), known, costs
    cases = split_industries(fit.firms, fit.groups, layout, fit.industries, fit.settings, *values)
    for case in cases if chosen else ():
        check_probabilities({name: known.get(name, own) for name, own in case.estimates.items()})
        model = case.model()
        check_process(*model, group_transitions(*model[:2]), case.place)
    record = {
        "n_obs": fit.n_obs,
        "degrees_of_freedom": fit.degrees_of_freedom,
        "settings": {"choice": fit.settings["choice"], "parameters": chosen},
        "input_hash": fit.input_hash,
    }
    return cases, fit.cov, record


def _read_fit(path: str | os.PathLike[str]) -> InnovationFit:
    if not os.path.exists(path):
        guess = nearest(path, INDUSTRIES)
        raise InputError(
            f"There is no saved fit at '{path}'. Give the folder that `innovation fit --out` "
            f"wrote, or name a published industry ({listing(INDUSTRIES)})"
            + (f", as in --published {guess}." if guess else ".")
        )
    result = infrajax.load(path)
    if not isinstance(result, InnovationFit):
        raise InputError(f"{path} holds '{result.title}'. Give the result of `innovation fit`.")
    return result


def open_subject(
    subject: Subject,
    parameters: Given,
    costs: CostDistribution | None = None,
    uses_costs: bool = True,
) -> Opened:
    """A fit, the path of a saved one, or published industries, with `parameters` overridden."""
    cases, cov, record = _open(subject, parameters, costs, uses_costs)
    if cases[0].costs is not None:
        record["settings"]["costs"] = cases[0].costs.function.description
    return cases, cov, record


def _open(
    subject: Subject, parameters: Given, costs: CostDistribution | None, uses_costs: bool
) -> Opened:
    if isinstance(subject, str) and subject.strip().lower() in (*INDUSTRIES, "all"):
        subject = [subject]
    if isinstance(subject, str | os.PathLike):
        subject = _read_fit(subject)
    if isinstance(subject, InnovationFit):
        return _open_fit(subject, parameters, costs, uses_costs)
    if not isinstance(subject, list | tuple) or not subject:
        raise InputError(
            "Give the result of `innovation.fit`, the path of a saved one, or published "
            f"industries: {listing(INDUSTRIES)}, or 'all'."
        )
    names = [str(name).strip().lower() for name in subject]
    return _open_presets(INDUSTRIES if "all" in names else names, parameters, costs)


def load_model(
    subject: Subject,
    *,
    industry: str | None = None,
    parameters: Given = None,
    costs: CostDistribution | None = None,
) -> Model:
    """The `Industry`, `Grid` and `Firms` that `investment_benefits` and the other functions take.

    The other arguments are as in `benefits`, so a panel's arrays are `load_model(fit(...))`.
    `industry` picks one of several. The firms are its rows of `fit.firms`, in order, and then
    padding of weight zero. The arrays are NumPy's, in float64.
    """
    with computation():
        cases = {case.name: case for case in open_subject(subject, parameters, costs)[0]}
        if industry is None and len(cases) > 1:
            raise InputError(f"Give 'industry' as one of {listing(cases)}.")
        name = next(iter(cases)) if industry is None else str(industry)
        check_name("industry", name, cases)
        return jax.device_get(cases[name].model())


def preset(
    industry: str, parameters: Mapping[str, float] | None = None, *, ownership: bool = False
) -> Industry:
    """The published parameters of an industry, for the model functions.

    `ownership` adds state ownership as a shifter, with the costs of Table 13.
    """
    with computation():
        return jax.device_get(load_preset(industry, parameters, ownership=ownership).model()[0])
