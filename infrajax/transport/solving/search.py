"""The search for the best set: relax, round, and improve by swaps."""

from typing import NamedTuple

import jax
import numpy as np
from scipy.special import expit

from infrajax.messages import note, progress
from infrajax.numerics.compiling import filter_jit
from infrajax.runtime.batch import run_batch
from infrajax.transport.inputs.case import Case
from infrajax.transport.model.relaxation import STEPS_PER_CALL, Relaxation, ascend, begin_ascent
from infrajax.transport.solving.choices import Budget, Choice, promising_swaps
from infrajax.transport.solving.part_built import relax_candidates
from infrajax.transport.solving.valuing import Valuer

_TRIALS_AT_ONCE = 4

_begin_ascent = filter_jit(begin_ascent)


class Effort(NamedTuple):
    """How long to search. It depends on the case's size and never on the clock."""

    enumerate_up_to: int  # sets
    ascent_steps: int
    rounds: int  # of swaps
    patience: int  # swaps tried in vain before a round ends


def effort_for(case: Case) -> Effort:
    cities, tradables = len(case.layout.towns), len(case.activity.tradables) if case.activity else 0
    work = cities * (len(case.layout.nodes) + 200 * tradables)
    if case.has_vehicles:  # the relaxation knows only freight, and a solve takes many routings
        return Effort(130, 0, 6, 24) if work < 20_000 else Effort(35, 0, 3, 8)
    return Effort(1100, 60, 12, 300) if work < 200_000 else Effort(130, 50, 4, 16)


def _relax(
    valuer: Valuer, relaxation: Relaxation, budget: Budget, logits: np.ndarray, steps: int
) -> np.ndarray:
    """The logits of the shares built, after an ascent from these."""
    model, baseline = valuer.model, valuer.baseline.economy
    ascent = jax.tree.map(lambda leaf: np.asarray(leaf)[None], _begin_ascent(logits, baseline))
    limit = np.asarray(budget.limit / budget.cost.mean())
    with progress("Relaxed design", steps) as advance:
        for _ in range(steps // STEPS_PER_CALL):
            ascent, taken = run_batch(
                ascend, ascent, model, baseline, relaxation, limit, label="Ascent"
            )
            advance(STEPS_PER_CALL)
            if not taken.all():
                note(
                    "The relaxed design stopped early, at a mix of candidates that could not be "
                    "solved. Rounding and swaps went on from there."
                )
                break
    return ascent.logits[0]


def _roundings(budget: Budget, logits: np.ndarray, alone: np.ndarray) -> list[Choice]:
    order = np.argsort(-logits, kind="stable")
    likely = budget.fill(order[expit(logits[order]) > 0.5])
    return [budget.fill(order), likely, budget.fill(budget.by_ratio(alone), likely)]


def improve(valuer: Valuer, budget: Budget, chosen: Choice, effort: Effort) -> Choice:
    """Try the most promising swaps by full solves, and keep each that helps."""
    with progress("Swaps", effort.rounds) as advance:
        for _ in range(effort.rounds):
            start, in_vain = chosen, 0
            swaps = promising_swaps(budget, chosen, valuer.switches(chosen))
            while swaps and in_vain < effort.patience:
                trials = [(chosen - drop) | add for drop, add in swaps[:_TRIALS_AT_ONCE]]
                best = valuer.best([chosen, *filter(budget.allows, trials)], "Trying swaps")
                in_vain, chosen = (in_vain + len(trials)) * (best == chosen), best
                swaps = [
                    s for s in swaps[_TRIALS_AT_ONCE:] if s.drop <= chosen and not s.add & chosen
                ]
            advance(1)
            if chosen == start:
                break
    return chosen


def without_losers(valuer: Valuer, chosen: Choice) -> Choice:
    """Drop members, one at a time, for as long as that raises the set's worth."""
    while (best := valuer.best([chosen, *(chosen - {n} for n in sorted(chosen))])) != chosen:
        chosen = best
    return chosen


def ranking_choice(valuer: Valuer, budget: Budget, alone: np.ndarray) -> Choice:
    """What ranking by benefit over cost builds, the better of its two usual forms."""
    order = budget.by_ratio(alone)
    return valuer.best([budget.fill(order), budget.fill(order, skip=False), frozenset()])


def search(
    valuer: Valuer, budgets: list[Budget], alone: np.ndarray, effort: Effort
) -> tuple[list[Choice], str]:
    """The best set found for each of some rising budgets, and the method used."""
    if (choices := budgets[-1].every_choice(effort.enumerate_up_to)) is not None:
        choices.sort(key=budgets[-1].spent)
        valuer(choices, "Solving every set")
        return [valuer.best(filter(budget.allows, choices)) for budget in budgets], "enumeration"
    relaxation = relax_candidates(valuer.case) if effort.ascent_steps else None
    found = [frozenset[int]()]
    ratio = np.log(np.maximum(alone / budgets[0].cost, 1e-300))
    start = np.clip(ratio - np.quantile(ratio, 0.8), -3, 3) / 2
    for budget in budgets:
        last = budget is budgets[-1]
        starts = []
        if relaxation is not None:
            steps = effort.ascent_steps // (1 if last else 2)
            starts = _roundings(budget, _relax(valuer, relaxation, budget, start, steps), alone)
        starts.append(ranking_choice(valuer, budget, alone))
        starts.append(budget.fill(budget.by_ratio(alone), found[-1]))
        best = valuer.best([found[-1], *starts])
        if last:
            # Where solves are cheap, swaps start from each different guess.
            guesses = dict.fromkeys([best, *starts] if effort.patience > 100 else [best])
            solvable = [guess for guess in guesses if np.isfinite(valuer([guess])[0])]
            best = valuer.best([improve(valuer, budget, guess, effort) for guess in solvable])
        else:
            best = improve(valuer, budget, best, effort._replace(rounds=1, patience=16))
        found.append(best if not valuer.by_npv else without_losers(valuer, best))
    return found[1:], "relaxation, rounding and swaps" if relaxation else "ranking and swaps"
