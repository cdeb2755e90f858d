"""Two rules for how far to go along a direction, and how much to centre it.

A change in a capacity moves every time step, and in a few of them some value soon reaches 0. On a year of steps those
few cut the ordinary step to a tenth. A *long step* passes them: it goes as far as most of the year allows, and holds
back the values that would cross 0. That leaves residuals in their rows, which the next direction removes.
Ordinary *interior steps* finish the solve.

The constants were fitted for the least work on Europe, EOLES_mv and five PyPSA networks. The work is flat around them.
"""

import math
from typing import NamedTuple

from repsweep.solver.builtin.kernels import Move
from repsweep.solver.builtin.newton import Newton, Progress, Step

_FEWEST_CHUNKS = 30
"""A smaller problem has too few values to tell the few from the many."""
_IGNORED_SHARE = 0.07
"""Of the chunks. Mostly one value in each is held back, which is about one in a thousand."""
_MOST_STRETCH = 40.0
"""The most times as long as the interior step that a long step may be."""
_NOT_WORTH_STRETCHING = 0.8
"""An interior step that is this share of the long one is taken in its place."""
_NEARLY_WHOLE = 0.8
"""A step this long has removed most of the old residuals, so the next one needs less centring."""
_PATIENCE = 15
"""Long steps that may pass without halving the complementarity. On an infeasible problem it never halves again."""


class Lengths(NamedTuple):
    """Primal and dual step lengths, of at most 1."""

    primal: float
    dual: float


class InteriorSteps:
    """The ordinary rule: stop just before the first value reaches 0.

    Attributes:
        long_enough: The length from which no further corrector is tried.
    """

    def __init__(self, newton: Newton) -> None:
        self.long_enough = 1 - 0.35 / math.sqrt(newton.directions_per_factorisation)

    def lengths(self, step: Step) -> Lengths:
        """Return how far the step can go."""
        return Lengths(min(step.primal, 1.0), min(step.dual, 1.0))

    def centring(self, predicted: float) -> float:
        """Return the share of μ to aim at, given the share that the predictor would leave."""
        return _mehrotra(predicted, least=0.1)

    def move(self, step: Step, progress: Progress) -> Move:
        """Return the move along the final direction."""
        return _short_of_boundary(step, 0.95 if progress.error > 1e-3 else 0.99)


class LongSteps:
    """Go as far as most values allow, and hold back the others.

    Args:
        until: The relative complementarity at which to hand over to interior steps.

    Attributes:
        long_enough: The length from which no further corrector is tried.
    """

    def __init__(self, newton: Newton, until: float) -> None:
        self._newton, self._until = newton, until
        self.long_enough = 1 - 0.65 / math.sqrt(newton.directions_per_factorisation)
        self._least_centring = 0.0
        self._halved_to, self._steps_since_halved = math.inf, 0

    def go_on(self, progress: Progress) -> bool:
        """Note the next iterate, and return whether a long step is to be taken from it."""
        self._progress = progress
        self._steps_since_halved += 1
        if progress.complementarity < 0.5 * self._halved_to:
            self._halved_to, self._steps_since_halved = progress.complementarity, 0
        is_paying = self._newton.n_chunks >= _FEWEST_CHUNKS and self._steps_since_halved < _PATIENCE
        return is_paying and progress.relative_complementarity > self._until

    def lengths(self, step: Step) -> Lengths:
        """Return how far the step can go. It must be the direction that was found last."""
        primal, dual = self._newton.lengths_ignoring(_IGNORED_SHARE)
        # Near the optimum less is left to gain, and there are fewer iterations left to mend the harm.
        stretch = max(_MOST_STRETCH * min(100 * self._progress.relative_complementarity, 1) ** (1 / 7), 1)
        return Lengths(min(primal, stretch * step.primal), min(dual, stretch * step.dual))

    def centring(self, predicted: float) -> float:
        """Return the share of μ to aim at, given the share that the predictor would leave.

        μ must not run ahead of the residuals that holding back leaves. They show in a gap that is wider than the
        complementarity, and they are the larger the further the last step was stretched.
        """
        widening = self._progress.gap / self._progress.relative_complementarity
        return min(max(_mehrotra(predicted, least=0.15) * math.sqrt(widening), self._least_centring), 1.0)

    def move(self, step: Step, lengths: Lengths) -> Move:
        """Return the move along the final direction. A value that is held back falls about as μ does."""
        stretch = max(lengths.primal / step.primal, lengths.dual / step.dual, 1.0)
        self._least_centring = math.log10(stretch) * (0.25 if min(lengths) > _NEARLY_WHOLE else 0.5)
        if stretch < 1 / _NOT_WORTH_STRETCHING:
            return _short_of_boundary(step, 0.96)
        primal, dual = 0.96 * lengths.primal, 0.96 * lengths.dual
        mu = self._progress.mu
        fall = min(max(step.mu_after(mu, primal, dual) / mu, 0.02), 0.5)
        return Move(primal, dual, least_share=0.5 * fall, kept_share=0.9 * fall)


def _mehrotra(predicted: float, least: float) -> float:
    """Centre the more, the less the predictor gains. On a long chain, much more than this only costs iterations."""
    return min(max(predicted**4, min(least, predicted)), 0.2)


def _short_of_boundary(step: Step, share: float) -> Move:
    return Move(min(share * step.primal, 1.0), min(share * step.dual, 1.0))
