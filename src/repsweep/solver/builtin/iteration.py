"""Mehrotra's predictor and corrector, with Gondzio's extra correctors and separate primal and dual steps.

The constants were tuned for the least work on the Europe model, at 25 and 100 days.
"""

from collections.abc import Iterator

from repsweep.solver.builtin.kernels import CORRECT, DAMPING, PREDICT, RECENTRE, Aim
from repsweep.solver.builtin.newton import Newton, Progress, Step
from repsweep.solver.problem import TOLERANCE

_CORRECTORS = 2
_LONG_ENOUGH = 0.5
"""A step this long is not worth another corrector."""
_WORTH_REPEATING = 1.15
"""A corrector must lengthen the steps by this factor for another to be tried."""


def iterate(newton: Newton) -> Iterator[Progress]:
    """Yield where each iterate stands, for as long as the caller asks."""
    expected, refinements = (float("inf"), float("inf")), 0
    newton.measure()
    newton.factorise()
    newton.restart(newton.direction(Aim(PREDICT, 0.0, 0.0, 0.0)))
    while True:
        progress = newton.measure()
        yield progress
        # A step of length α leaves 1 − α of each residual. Where more is left, and enough to hold up
        # convergence, the factorisation has become inexact, and directions are refined from here on.
        due = 2 * max(expected[0], 0.05 * TOLERANCE), 2 * max(expected[1], 10 * DAMPING)
        if any(now > max(bound, 0.1 * progress.gap) for now, bound in zip(progress[:2], due, strict=True)):
            refinements = min(refinements + 1, 2)
        newton.factorise()
        step = _direction(newton, progress)
        for _ in range(refinements):
            step = newton.refined(step)
        share = 0.9 if progress.error > 1e-3 else 0.95 if progress.error > 1e-6 else 0.99
        primal, dual = min(share * step.primal, 1.0), min(share * step.dual, 1.0)
        newton.advance(step, primal, dual)
        expected = (1 - primal) * progress.primal, (1 - dual) * progress.dual


def _direction(newton: Newton, progress: Progress) -> Step:
    step = newton.direction(Aim(PREDICT, 0.0, 0.0, 0.0))
    primal, dual = _lengths(step)
    reached = progress.mu + primal * step.s_dv + dual * step.v_ds + primal * dual * step.dv_ds
    # On a long chain some step is always blocked early. Much more centring than this only costs iterations.
    ratio = min(max(reached / progress.mu, 0.0), 1.0)
    target = progress.mu * min(max(ratio**4, min(0.1, ratio)), 0.2)
    step = newton.direction(Aim(CORRECT, target, 0.0, 0.0), step)
    for _ in range(_CORRECTORS):
        lengths = _lengths(step)
        if min(lengths) >= _LONG_ENOUGH:
            break
        trial = (min(1.5 * length + 0.2, 1.0) for length in lengths)
        longer = newton.direction(Aim(RECENTRE, target, *trial), step, keep=True)
        if sum(_lengths(longer)) > sum(lengths):
            step = longer
        if not sum(_lengths(longer)) >= _WORTH_REPEATING * sum(lengths):
            break
    return step


def _lengths(step: Step) -> tuple[float, float]:
    return min(step.primal, 1.0), min(step.dual, 1.0)
