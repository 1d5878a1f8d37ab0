"""Building the model's arrays and parameters from a fit or from the published estimates."""

import os
from collections.abc import Mapping
from typing import Any

import jax
import pandas as pd

import infrajax
from infrajax.errors import InputError, check_name, listing, nearest
from infrajax.innovation.inputs.cases import Case, split_industries
from infrajax.innovation.inputs.layout import Layout
from infrajax.innovation.inputs.published import INDUSTRIES
from infrajax.innovation.inputs.settings import check_probabilities, read_parameters
from infrajax.innovation.model.industry import Model, group_transitions
from infrajax.innovation.model.parameters import Industry
from infrajax.innovation.results.fit import InnovationFit
from infrajax.innovation.solving.presets import load_preset
from infrajax.innovation.solving.stability import check_process
from infrajax.messages import current_record, note
from infrajax.options.innovation import Subject
from infrajax.runtime.precision import computation, fingerprint

# The industries, the covariance of their estimates, and the fields that a result takes over.
Opened = tuple[list[Case], pd.DataFrame | None, dict[str, Any]]


def _open_presets(names: Any, parameters: Mapping[str, float] | None) -> Opened:
    cases = [load_preset(name, parameters) for name in dict.fromkeys(names)]
    note(
        "Published parameters, for a firm of typical size. Money is in 100,000 US dollars. The "
        "paper gives no covariances, so there are no standard errors."
    )
    used = {case.name: case.known for case in cases}
    return cases, None, {"settings": {"published": used}, "input_hash": fingerprint(used)}


def _open_fit(fit: InnovationFit, parameters: Mapping[str, float] | None) -> Opened:
    valid = [name for name in fit.params.index if not name.startswith("materials_")]
    chosen = read_parameters(parameters, dict.fromkeys([*valid, "cost_shape"]))
    current_record().warnings.extend(fit.warnings)  # they bear on all that follows from the fit
    if chosen:
        note(f"Set, and taken as known: {listing(chosen)}. The rest were not estimated anew.")
    known = fit.params.filter(["discount", "cost_shape"]).to_dict() | chosen
    cases = split_industries(
        fit.firms, fit.groups, Layout(**fit.terms), fit.industries, fit.settings, fit.params, known
    )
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


def open_subject(subject: Subject, parameters: Mapping[str, float] | None) -> Opened:
    """A fit, the path of a saved one, or published industries, with `parameters` overridden."""
    if isinstance(subject, str) and subject.strip().lower() in (*INDUSTRIES, "all"):
        subject = [subject]
    if isinstance(subject, str | os.PathLike):
        subject = _read_fit(subject)
    if isinstance(subject, InnovationFit):
        return _open_fit(subject, parameters)
    if not isinstance(subject, list | tuple) or not subject:
        raise InputError(
            "Give the result of `innovation.fit`, the path of a saved one, or published "
            f"industries: {listing(INDUSTRIES)}, or 'all'."
        )
    names = [str(name).strip().lower() for name in subject]
    return _open_presets(INDUSTRIES if "all" in names else names, parameters)


def load_model(
    subject: Subject, *, industry: str | None = None, parameters: Mapping[str, float] | None = None
) -> Model:
    """The `Industry`, `Grid` and `Firms` that `investment_benefits` and the other functions take.

    `subject` and `parameters` are as in `benefits`, so a panel's arrays are `load_model(fit(...))`.
    `industry` picks one of several. The firms are its rows of `fit.firms`, in order, and then
    padding of weight zero. The arrays are NumPy's, in float64.
    """
    with computation():
        cases = {case.name: case for case in open_subject(subject, parameters)[0]}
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
