"""Numbers and lists as text, the same in the terminal, the report and a notebook."""

from collections.abc import Sequence

import numpy as np


def percent(fraction: float) -> str:
    """Write a fraction in per cent, to the precision that it deserves. NaN is empty.

    >>> percent(0.0042), percent(0.094), percent(1.654)
    ('0.42 %', '9.4 %', '165 %')
    """
    if np.isnan(fraction):
        return ""
    value = 100 * fraction
    decimals = 2 if abs(value) < 1 else 1 if abs(value) < 10 else 0
    return f"{round(value, decimals) + 0.0:,.{decimals}f} %"


def number(value: float) -> str:
    """Write a number to four digits, or whole if it has more. NaN is empty.

    >>> number(12345.6), number(0.123456), number(-1e-9)
    ('12,346', '0.1235', '0')
    """
    if np.isnan(value):
        return ""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 4) + 0.0:.4g}"


def seconds(value: float) -> str:
    """Write a solve time. NaN is empty.

    >>> seconds(0.0123), seconds(42.2), seconds(600), seconds(9000)
    ('0.012 s', '42 s', '10 min', '2.5 h')
    """
    if np.isnan(value):
        return ""
    if value < 10:
        return f"{value:.2g} s"
    if value < 300:
        return f"{value:.0f} s"
    return f"{value / 60:.0f} min" if value < 7200 else f"{value / 3600:,.1f} h"


def factor(value: float) -> str:
    """Write a ratio of two times, which is seldom good to more than two digits.

    >>> factor(2.345), factor(1234)
    ('2.3', '1,200')
    """
    return f"{float(f'{value:.2g}'):,g}"


def counted(count: float, noun: str) -> str:
    """Write a count with its noun.

    >>> counted(1, "day"), counted(1200, "time step")
    ('1 day', '1,200 time steps')
    """
    return f"{count:,.10g} {noun}{'' if count == 1 else 's'}"


def listed(parts: Sequence[str]) -> str:
    """Join words as in a sentence.

    >>> listed(["cost", "wind", "solar"])
    'cost, wind and solar'
    """
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def capitalised(text: str) -> str:
    """Give text a capital first letter, and leave the others as they are."""
    return text[:1].upper() + text[1:]
