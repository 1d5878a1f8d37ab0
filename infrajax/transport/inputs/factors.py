"""Log factors for each town or link, between the user's labels and the model's arrays."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd

from infrajax.errors import DataWarning, listing
from infrajax.messages import warn
from infrajax.runtime.precision import fingerprint
from infrajax.transport.inputs.case import Case

FACTORS = ("town_trips", "town_goods", "link_cost")


def factor_labels(case: Case, name: str) -> pd.Index:
    """Towns' ids; or for the rows of today's links, their ends and type."""
    if name != "link_cost":
        nodes = case.zones if name == "town_trips" else case.layout.inhabited
        return pd.Index(
            case.cities.ids[nodes if name == "town_trips" or case.activity else nodes[:0]],
            dtype="str",
        )
    rows, ids = case.roads.rows, case.cities.ids
    names = [
        f"{a}–{b} {case.roads.types[n]}"
        for (a, b), n in zip(ids[rows.ends], rows.type, strict=True)
    ]
    table = pd.DataFrame({"name": names, "way": rows.way, "km": rows.km}).sort_values(
        ["way", "km"], kind="stable"
    )
    repeat = table.groupby("name").cumcount().sort_index()
    return pd.Index(
        [f"{x} ({n + 1})" if n else x for x, n in zip(names, repeat, strict=True)], dtype="str"
    )


def factor_positions(case: Case, name: str) -> np.ndarray:
    """The label behind each entry of the model's array, and one past the last where none is."""
    count = len(factor_labels(case, name))
    if name == "link_cost":
        return case.layout.per_arc(case.roads.row % (count + 1) - count) + count
    size = len(case.zones if name == "town_trips" else case.layout.towns)
    return np.arange(size).clip(max=count)


def with_factors(case: Case, factors: Mapping[str, pd.Series]) -> Case:
    """The case with fitted factors. A town or link that has none gets 0."""
    values = {}
    for name, logs in factors.items():
        labels = factor_labels(case, name)
        if len(unknown := logs.index.difference(labels)):
            warn(
                DataWarning,
                f"The estimate has a factor {name} for {listing(unknown, 3)}, which this case "
                "lacks, so that is not used. Calibrate again if the map or the towns have changed.",
            )
        if len(labels):
            own = logs.reindex(labels, fill_value=0.0).to_numpy(float)
            values[name] = np.append(own, 0)[factor_positions(case, name)]
    hashed = fingerprint(case.input_hash, dict(factors)) if values else case.input_hash
    return dataclasses.replace(case, host=case.host.with_settings(values), input_hash=hashed)
