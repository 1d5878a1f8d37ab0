"""`variants`: the same projects in the paper's restricted and extended models (section 6.2)."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from infrajax.errors import ConvergenceWarning, InfrajaxError, InputError
from infrajax.messages import note, recording, warn
from infrajax.options import takes
from infrajax.options.transport import CaseOptions, VariantsOptions
from infrajax.runtime.precision import computation
from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.reading import read_case
from infrajax.transport.model.gains import Impacts
from infrajax.transport.results.variants import Variants
from infrajax.transport.solving.cautions import check_projects
from infrajax.transport.solving.equilibria import checked_baseline, solve_each
from infrajax.transport.solving.money import impacts_of

_FULL = "full model"


def _impacts(case: Case, label: str) -> Impacts:
    baseline = checked_baseline(case, only_for_projects=True)
    return impacts_of(case, baseline, solve_each(case, baseline, label))


@takes(VariantsOptions, shared=CaseOptions)
def variants(options: VariantsOptions) -> Variants:
    """Value the projects without each ingredient, with limited mobility and with scale economies.

    The two elasticities are used in their own variant only. Their defaults are illustrative.
    """
    precision = options.precision
    with computation(precision):
        case = read_case(options)
        case.require_projects()
        if case.activity is None:
            raise InputError("Variants are of the economy. Give towns with people and GDP.")
        given = dict(options.parameters or {})
        changes: dict[str, dict[str, Any]] = {}
        if case.options["one_sector"]:
            note("The variants without an ingredient need sector tables, and were left out.")
        else:
            changes["no regional specialisation"] = {"without": ["specialisation"]}
            changes["no sector weights"] = {"without": ["sector-weights"]}
            changes["no intermediate inputs"] = {"without": ["inputs"]}
            changes["one sector, closed"] = {"without": [], "one_sector": True}
        extensions = {
            name: getattr(options, name) for name in ("migration_elasticity", "scale_elasticity")
        }
        case.settings.with_values(extensions, "for its variant")
        for label, (name, value) in zip(
            ("limited mobility", "external economies"), extensions.items(), strict=True
        ):
            changes[f"{label} ({value:g})"] = {"parameters": given | {name: value}}

        full = _impacts(case, _FULL)
        rows, map_checks = {_FULL: full.outcomes[:, 0]}, check_projects(case, full, precision)
        for label, change in changes.items():
            try:
                with recording(private=True):  # the notes on reading were given once
                    variant = read_case(replace(options, **change))
                rows[label] = _impacts(variant, label).outcomes[:, 0]
            except InfrajaxError as error:
                rows[label] = np.full(len(case.projects), np.nan)
                warn(ConvergenceWarning, f"The variant '{label}' has no result. {error}")
        table = pd.DataFrame(rows, index=case.projects.index).T.rename_axis("variant")
        return Variants(
            params=table.loc[_FULL].rename("log_welfare"),
            log_welfare=table,
            routes=case.routes,
            map_checks=map_checks,
            settings=case.options
            | extensions
            | {"parameters": case.settings.values, "precision": precision},
            input_hash=case.input_hash,
        )
