"""What it costs to average two steps, by an operation of the full series.

Averaging lets the model move energy between the steps for nothing. That is worth the difference in price times the
difference in net load. The same holds for any number of the problem that varies in time, with its marginal value:

    what varies                                      its marginal value
    a row's bound, less the capacities' part         the row's dual
    a column's bound                                 its reduced cost
    a column's cost                                  the column's value
    an entry, such as an efficiency                  its row's dual times its column's value

So merging harms by Σ |Δ marginal value · Δ what varies|, with a term for each kind of row, column and entry.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from repsweep.solver.problem import Constraints, Labels

N_TERMS = 8
"""Only this many terms are stored. More are reduced to their principal components."""
_CONSTANT = 1e-9
"""What varies by less than this share of its size is constant."""


class Terms(NamedTuple):
    """The two factors of the harm, each by step and term."""

    marginal: np.ndarray
    varying: np.ndarray


def harm_terms(lp: Constraints, cost: np.ndarray, x: np.ndarray, y: np.ndarray, n_steps: int) -> Terms:
    """Return `N_TERMS` terms, from the values x and the duals y of an operation. Those not needed are 0."""
    parts = [_by_kind(labels, marginal, varying, n_steps) for labels, marginal, varying in _numbers(lp, cost, x, y)]
    marginal, varying = (np.hstack(factor) for factor in zip(*parts, strict=True))
    if marginal.shape[1] > N_TERMS:
        marginal, varying = _principal_terms(marginal, varying)
    padding = (0, 0), (0, N_TERMS - marginal.shape[1])
    return Terms(np.pad(marginal, padding), np.pad(varying, padding))


def window_edges(lp: Constraints, n_steps: int) -> np.ndarray:
    """Return, for each step, whether a sum over several steps, such as a weekly limit, starts or ends just before it.

    A segment across such an edge has one operation for both sides, and shifts demand from one to the other.
    """
    entries = lp.matrix[lp.rows.step < 0].tocoo()
    step = lp.columns.step[entries.col]
    spans = pd.Series(step[step >= 0]).groupby(entries.row[step >= 0]).agg(["min", "max"])
    spans = spans[spans["min"] < spans["max"]]
    return np.isin(np.arange(n_steps), np.append(spans["min"], spans["max"] + 1))


def _numbers(
    lp: Constraints, cost: np.ndarray, x: np.ndarray, y: np.ndarray
) -> Iterator[tuple[Labels, np.ndarray, np.ndarray]]:
    """Yield each sort of number in the problem: their labels, their marginal values, and the numbers themselves."""
    of_capacities = lp.matrix @ np.where(lp.columns.step < 0, x, 0)
    reduced_costs = cost - lp.matrix.T @ y
    for labels, duals, lower, upper in (
        (lp.rows, y, lp.row_lower - of_capacities, lp.row_upper - of_capacities),
        (lp.columns, reduced_costs, lp.lower, lp.upper),
    ):
        is_equation = lower == upper
        yield labels, np.where(is_equation, duals, duals.clip(min=0)), lower
        yield labels, duals.clip(max=0), np.where(is_equation, np.inf, upper)
    yield lp.columns, x, cost

    entries = lp.matrix.tocoo()
    step = lp.rows.step[entries.row]
    within_step = (step >= 0) & (step == lp.columns.step[entries.col])
    row, column = entries.row[within_step], entries.col[within_step]
    kind = lp.rows.kind[row] * (lp.columns.kind.max() + 1) + lp.columns.kind[column]
    yield Labels(step[within_step], kind), y[row] * x[column], entries.data[within_step]


def _by_kind(labels: Labels, marginal: np.ndarray, varying: np.ndarray, n_steps: int) -> Terms:
    """Lay out the kinds whose numbers vary in time, by step. A step that lacks a kind has 0 for it."""
    counts = (labels.step >= 0) & np.isfinite(varying)
    step, marginal, varying = labels.step[counts], marginal[counts], varying[counts]
    kind, kinds = pd.factorize(labels.kind[counts])
    lowest, highest = np.full(len(kinds), np.inf), np.full(len(kinds), -np.inf)
    np.minimum.at(lowest, kind, varying)
    np.maximum.at(highest, kind, varying)
    varies = highest - lowest > _CONSTANT * np.maximum(abs(lowest), abs(highest))
    # A kind that only some steps have varies too, such as a level that is asked for each morning.
    varies |= (np.bincount(kind, minlength=len(kinds)) < n_steps - 1) & (highest != 0)
    matters = varies & (np.bincount(kind, abs(marginal), len(kinds)) > 0)

    kept = matters[kind]
    cells = step[kept], (np.cumsum(matters) - 1)[kind[kept]]
    terms = Terms(*np.zeros((2, n_steps, matters.sum())))
    terms.marginal[cells], terms.varying[cells] = marginal[kept], varying[kept]
    return terms


def _principal_terms(marginal: np.ndarray, varying: np.ndarray) -> Terms:
    """Rotate both factors alike, which keeps the sum of their products, and keep the terms that carry most of it.

    Terms with one price, such as a region's wind, sun and demand, come together as its net load.
    """
    size = np.linalg.norm(np.diff(varying, axis=0), axis=0)
    size[size == 0] = 1
    marginal, varying = marginal * size, varying / size
    changes = np.diff(marginal, axis=0)
    rotation = np.linalg.eigh(changes.T @ changes)[1]
    marginal, varying = marginal @ rotation, varying @ rotation
    harm = abs(np.diff(marginal, axis=0) * np.diff(varying, axis=0)).sum(axis=0)
    largest = np.argsort(-harm, kind="stable")[:N_TERMS]
    return Terms(marginal[:, largest], varying[:, largest])
