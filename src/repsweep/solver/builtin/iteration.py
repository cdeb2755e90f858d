"""Mehrotra's predictor and corrector, with Gondzio's extra correctors and separate primal and dual steps.

The constants were tuned for the least work on the Europe model and on PyPSA networks.
"""

import math
from collections.abc import Iterator

from repsweep.solver.builtin.kernels import CORRECT, PREDICT, RECENTRE, Aim, Regularisation
from repsweep.solver.builtin.newton import Newton, Progress, Step
from repsweep.solver.builtin.steps import InteriorSteps, Lengths, LongSteps
from repsweep.solver.problem import TOLERANCE

_REGULARISATIONS = (
    Regularisation(damping=1e-8, pivot_floor=1e-8),
    Regularisation(damping=1e-8, pivot_floor=1e-10),
    Regularisation(damping=1e-8, pivot_floor=1e-12),
    Regularisation(damping=1e-7, pivot_floor=1e-14),
    *(Regularisation(damping, pivot_floor=1e-16) for damping in (1e-6, 1e-5, 1e-4, 1e-3, 1e-2)),
)
"""From the one that best serves the dual residual to the one that best serves the primal residual."""
_USUAL_LEVEL = 2
_MOST_REFINEMENTS = 2
_PREDICTOR = Aim(PREDICT, 0.0, 0.0, 0.0)


def iterate(newton: Newton, long_steps_until: float = math.inf) -> Iterator[Progress]:
    """Yield where each iterate stands, for as long as the caller asks.

    Args:
        long_steps_until: The relative complementarity down to which steps may be long. By default none is.
    """
    accuracy = _Accuracy()
    newton.measure()
    newton.factorise(accuracy.regularisation)
    newton.restart(newton.direction(_PREDICTOR))
    progress = newton.measure()

    long_steps = LongSteps(newton, long_steps_until)
    while long_steps.go_on(progress):
        yield progress
        newton.factorise(accuracy.regularisation)
        step, lengths = _direction(newton, progress, long_steps)
        newton.advance(step, long_steps.move(step, lengths))
        progress = newton.measure()

    interior_steps = InteriorSteps(newton)
    while True:
        yield progress
        newton.factorise(accuracy.regularisation)
        step = _direction(newton, progress, interior_steps)[0]
        for _ in range(accuracy.refinements):
            step = newton.refined(step)
        move = interior_steps.move(step, progress)
        newton.advance(step, move)
        before, progress = progress, newton.measure()
        accuracy.adapt(before, progress, move.primal, move.dual)


def _direction(newton: Newton, progress: Progress, rule: InteriorSteps | LongSteps) -> tuple[Step, Lengths]:
    """Return a direction from the predictor, the corrector and any further correctors, and how far it can be taken."""
    step = newton.direction(_PREDICTOR)
    predicted_mu = step.mu_after(progress.mu, *rule.lengths(step))
    target = progress.mu * rule.centring(min(max(predicted_mu / progress.mu, 0.0), 1.0))
    step = newton.direction(Aim(CORRECT, target, 0.0, 0.0), step)
    lengths = rule.lengths(step)

    # The dearer a factorisation is, the more correctors are worth trying, and the less each needs to gain.
    effort = newton.directions_per_factorisation
    worth_repeating = 1 + 0.12 / effort
    for _ in range(min(3 + int(effort / 2), 8)):
        if min(lengths) >= rule.long_enough:
            break
        trial_primal, trial_dual = (min(1.3 * length + 0.25, 1.0) for length in lengths)
        corrected = newton.direction(Aim(RECENTRE, target, trial_primal, trial_dual), step, keep=True)
        corrected_lengths = rule.lengths(corrected)
        has_paid = sum(corrected_lengths) >= worth_repeating * sum(lengths)
        if sum(corrected_lengths) > sum(lengths):
            step, lengths = corrected, corrected_lengths
        if not has_paid:
            break
    return step, lengths


class _Accuracy:
    """The remedies for inexact directions.

    A step of length α should leave 1 − α of each residual. More of the primal one is left where rounding or the floor
    hides small pivots, as under a capacity that is fixed at almost 0. More damping and a lower floor cure that, but
    they leave more of the dual one. Refinement helps with both.
    """

    def __init__(self) -> None:
        self.refinements, self._level = 0, _USUAL_LEVEL

    @property
    def regularisation(self) -> Regularisation:
        return _REGULARISATIONS[self._level]

    def adapt(self, before: Progress, after: Progress, primal_step: float, dual_step: float) -> None:
        """React to what a step has left of the residuals, where that is enough to hold up convergence."""
        primal_due, dual_due = (1 - primal_step) * before.primal, (1 - dual_step) * before.dual
        primal_lags = after.primal > max(2 * primal_due, 0.1 * TOLERANCE, 0.1 * after.gap)
        dual_lags = after.dual > max(2 * dual_due, TOLERANCE, 0.1 * after.gap)
        if primal_lags or dual_lags:
            self.refinements = min(self.refinements + 1, _MOST_REFINEMENTS)

        negligible = 0.01 * max(0.01 * TOLERANCE, after.relative_complementarity)
        if after.primal > max((primal_due + before.primal) / 2, negligible):
            self._level = min(self._level + 1, len(_REGULARISATIONS) - 1)
        elif after.dual > max(2 * dual_due, TOLERANCE, after.primal, negligible):
            too_large_for_damping = after.dual > 1e3 * self.regularisation.damping
            if self._level > (0 if too_large_for_damping else _USUAL_LEVEL):
                self._level -= 1
