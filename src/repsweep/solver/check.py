"""Check any solver's answer on the original, unscaled problem."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from repsweep.solver.problem import TOLERANCE, Constraints

ACCEPTED = 1e-6
"""The largest relative error of an accepted answer. Solvers aim lower, but on their own scaled problems."""


class Errors(NamedTuple):
    """Relative errors: of rows and bounds, of the signs of reduced costs, and of the cost."""

    primal: float
    dual: float
    gap: float

    @property
    def acceptable(self) -> bool:
        """Whether all are small. NaN is not."""
        return all(error <= ACCEPTED for error in self)


class Checker:
    """Measures each violation against the size of the terms that make it up."""

    def __init__(self, constraints: Constraints) -> None:
        self._lp = constraints
        matrix = constraints.matrix
        # The magnitudes share the matrix's indices, which must therefore never be sorted later.
        matrix.sum_duplicates()
        self._magnitude = sparse.csr_array((abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape)
        # A row whose terms all vanish is judged by its coefficients, so that tiny ones cannot excuse it.
        total = self._magnitude @ np.ones(matrix.shape[1])
        self._row_floor = np.where(total > 0, np.minimum(total, 1), 1)

    def primal_error(self, x: np.ndarray) -> float:
        """Return the worst relative violation of a row, a bound or integrality."""
        lp = self._lp
        rows = _outside(lp.matrix @ x, lp.row_lower, lp.row_upper) / (self._magnitude @ abs(x) + self._row_floor)
        bounds = _outside(x, lp.lower, lp.upper) / (1 + abs(x))
        whole = abs(x[lp.integer] - x[lp.integer].round())
        return float(np.max([rows.max(initial=0), bounds.max(initial=0), whole.max(initial=0)]))

    def errors(self, cost: np.ndarray, x: np.ndarray, y: np.ndarray) -> Errors:
        """Measure how far x and y are from a proof of optimality.

        The gap is c'x less the dual objective: Σ y·(row's distance from the bound that y's sign points at),
        plus the same for the reduced costs d = c − A'y.
        """
        lp = self._lp
        y, row_bound = priced(y, lp.row_lower, lp.row_upper)
        reduced = cost - lp.matrix.T @ y
        unit = min(1.0, float(abs(cost).max(initial=0))) or 1.0
        scale = abs(cost) + self._magnitude.T @ abs(y) + unit
        signed, bound = priced(reduced, lp.lower, lp.upper)
        # Rounding noise in a reduced cost must not be multiplied by a bound of 1e15 that means "none".
        signed[abs(signed) <= 1e-2 * TOLERANCE * scale] = 0
        gap = y @ (lp.matrix @ x - row_bound) + signed @ (x - bound)
        return Errors(
            primal=self.primal_error(x),
            dual=float((abs(reduced - signed) / scale).max(initial=0)),
            gap=float(abs(gap) / max(abs(cost @ x), 1e-3 * (abs(cost) @ abs(x)), unit)),
        )

    def proves_infeasible(self, y: np.ndarray) -> bool:
        """Return whether y is a Farkas certificate: the rows times y ask for more than any x in bounds can give.

        Where a column lacks the bound that the proof needs, a trace of it may remain in the sum. The proof
        must then hold until that column is a million times the largest bound among the rows used.
        """
        lp = self._lp
        y, row_bound = priced(y, lp.row_lower, lp.row_upper)
        reduced = -(lp.matrix.T @ y)
        signed, bound = priced(reduced, lp.lower, lp.upper)
        shortfall = y @ row_bound + signed @ bound
        scale = abs(y) @ abs(row_bound) + abs(signed) @ abs(bound)
        terms = self._magnitude.T @ abs(y)
        trace = abs(reduced - signed).sum() / max(terms.sum(), np.finfo(float).tiny)
        return bool(shortfall > TOLERANCE * scale and trace * scale <= ACCEPTED * shortfall)

    def proves_unbounded(self, cost: np.ndarray, ray: np.ndarray) -> bool:
        """Return whether a feasible point can move for ever along the ray, of length about 1, and get cheaper."""
        lp = self._lp
        ray = np.clip(ray, recession(lp.lower), recession(lp.upper))
        gain = -(cost @ ray)
        scale = abs(cost) @ abs(ray)
        drift = _outside(lp.matrix @ ray, recession(lp.row_lower), recession(lp.row_upper)) / self._row_floor
        trace = drift.max(initial=0) / max(abs(ray).max(initial=0), np.finfo(float).tiny)
        return bool(gain > ACCEPTED * max(scale, abs(cost).max(initial=0)) and trace * scale <= 10 * TOLERANCE * gain)


def _outside(value: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Return how far each value lies outside its bounds."""
    return np.maximum(np.maximum(lower - value, value - upper), 0)


def priced(dual: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Keep the duals whose sign points at a finite bound: positive at a lower one, negative at an upper one.

    Returns:
        Those duals and those bounds. Both are 0 elsewhere.
    """
    bound = np.where(dual > 0, lower, upper)
    finite = np.isfinite(bound)
    return np.where(finite, dual, 0.0), np.where(finite, bound, 0.0)


def recession(bound: np.ndarray) -> np.ndarray:
    """Turn bounds on a point into bounds on a direction of endless travel: each finite one becomes 0."""
    return np.where(np.isfinite(bound), 0.0, bound)
