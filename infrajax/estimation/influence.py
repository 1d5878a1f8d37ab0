"""Influence functions labelled by cluster, for estimates that were made apart."""

from collections.abc import Hashable, Mapping

import pandas as pd


def join_influence(groups: Mapping[Hashable, pd.DataFrame]) -> pd.DataFrame:
    """Set several groups' influence functions (clusters by parameters) side by side.

    Clusters are matched by label, and one that a group lacks has no influence on it. The columns
    are (group, parameter), and with ψ the result, ψ′ψ is the joint covariance.
    """
    clusters = pd.concat([table[[]] for table in groups.values()]).index.unique()
    aligned = {name: table.reindex(clusters, fill_value=0.0) for name, table in groups.items()}
    return pd.concat(aligned, axis="columns")
