"""Predictions for rows that were held out: the model's, and two simple baselines'."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import minimize_scalar

from infrajax.errors import ModelWarning, listing
from infrajax.messages import warn
from infrajax.transport.calibration.inputs.evidence import FLOWS, KINDS, Evidence
from infrajax.transport.inputs.case import Case
from infrajax.transport.inputs.vehicles.nearby import nearby_people

MODEL, TYPE_MEAN, LOCAL_ALONE = "model", "mean_for_type", "local_alone"


def _type_means(table: pd.DataFrame, fitted: np.ndarray) -> np.ndarray:
    means = table[fitted].groupby("type")["observed"].mean()
    return table["type"].map(means).fillna(table["observed"][fitted].mean()).to_numpy()


def _local_alone(
    table: pd.DataFrame, fitted: np.ndarray, points: sparse.csr_array, logs: np.ndarray
) -> np.ndarray:
    """A level by type times the people nearby to a power, by least squares on square roots."""
    roots, (kind, _) = np.sqrt(table["observed"].to_numpy()), pd.factorize(table["type"])

    def predicted(power: float) -> np.ndarray:
        shape = np.sqrt(points @ np.exp(power * logs))
        top, bottom = (np.bincount(kind, fitted * x * shape) for x in (roots, shape))
        level = np.where(bottom > 0, top / bottom.clip(1e-300), top.sum() / bottom.sum())
        return level[kind] * shape

    found = minimize_scalar(lambda x: np.sum(fitted * (predicted(x) - roots) ** 2), bounds=(0, 2))
    return predicted(found.x) ** 2


def baselines(case: Case, evidence: Evidence, fold: np.ndarray) -> pd.DataFrame:
    """Each count's predictions by the two baselines, from the other folds."""
    table, sums = evidence.table, evidence.sums
    found = pd.DataFrame(np.nan, table.index, [TYPE_MEAN, LOCAL_ALONE])
    if not evidence.counts:
        return found
    nearby = case.host.local.nearby if case.host.local else None
    if nearby is None and case.cities.has_places and case.cities.population.any():
        nearby = nearby_people(case.cities, case.roads, case.layout)
    if nearby is not None:
        links = len(nearby.of_arc)
        on_links = sparse.csr_array(
            (np.ones(len(sums.row)), (sums.row, nearby.of_arc[sums.arc])), (evidence.counts, links)
        )
        points = on_links @ sparse.csr_array(
            (nearby.weight, (nearby.link, np.arange(len(nearby.link)))), (links, len(nearby.link))
        )
    for kind in KINDS:
        rows = np.flatnonzero(table["kind"] == kind)
        for own in np.unique(fold[rows]):
            fitted = fold[rows] != own
            if own < 0 or not fitted.any():
                continue
            found.loc[rows[~fitted], TYPE_MEAN] = _type_means(table.iloc[rows], fitted)[~fitted]
            if nearby is not None:
                local = _local_alone(table.iloc[rows], fitted, points[rows], nearby.log_people)
                found.loc[rows[~fitted], LOCAL_ALONE] = local[~fitted]
    return found


def _score(observed: pd.Series, predicted: pd.Series) -> dict[str, float]:
    known = predicted.notna()
    observed, predicted = observed[known], predicted[known]
    varies = min(observed.nunique(), predicted.nunique()) > 1
    both = (observed > 0) & (predicted > 0)
    logs = np.log(observed[both]), np.log(predicted[both])
    ratios = np.exp((logs[0] - logs[1]).quantile([0.1, 0.9]))
    return {
        "n": int(known.sum()),
        "rank_correlation": observed.rank().corr(predicted.rank()) if varies else np.nan,
        "within_factor_2": ((predicted <= 2 * observed) & (observed <= 2 * predicted)).mean(),
        "log_correlation": logs[0].corr(logs[1]) if varies and both.sum() > 2 else np.nan,
        "ratio_p10": ratios.iloc[0],
        "ratio_p90": ratios.iloc[1],
    }


def scores(rows: pd.DataFrame) -> pd.DataFrame:
    """By kind of evidence and predictor. `vehicles` are whole counts, with trucks or without."""
    rows = rows.rename(columns={"held_out": MODEL})
    counts, columns = rows[rows["kind"].isin(KINDS)], ["observed", MODEL, TYPE_MEAN, LOCAL_ALONE]
    parts = {kind: rows[rows["kind"] == kind] for kind in (*KINDS[:2], FLOWS)}
    if len(counts):
        whole = counts[counts["row"].isin(counts["row"][counts["kind"] != "trucks"])]
        parts = {
            "vehicles": whole.groupby("row")[columns].agg(lambda x: x.sum(skipna=False))
        } | parts
    found = {
        (kind, name): _score(own["observed"], own[name])
        for kind, own in parts.items()
        for name in columns[1:]
        if own[name].notna().any()
    }
    index = pd.MultiIndex.from_tuples(list(found), names=["evidence", "predictor"])
    return pd.DataFrame(list(found.values()), index)


def warn_if_no_better(table: pd.DataFrame) -> None:
    if table.empty:
        return
    ranks = table["rank_correlation"].unstack("predictor")
    if len(beaten := ranks.index[ranks[MODEL].fillna(-1) <= ranks.drop(columns=MODEL).max(axis=1)]):
        warn(
            ModelWarning,
            f"On held-out roads the model ranks the counts of {listing(beaten)} no better than a "
            "simple baseline, so it has learnt nothing about their routes. Check the map's speeds "
            "and the towns, and rely on counts for each project's own road.",
        )
