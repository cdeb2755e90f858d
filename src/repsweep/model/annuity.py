"""From an investment to its yearly cost."""

import math


def annuity_factor(rate: float, years: float) -> float:
    """rate / (1 − (1 + rate)^−years).

    >>> round(annuity_factor(0.05, 25), 6), annuity_factor(0, 25)
    (0.070952, 0.04)
    """
    return rate / -math.expm1(-years * math.log1p(rate)) if rate else 1 / years
