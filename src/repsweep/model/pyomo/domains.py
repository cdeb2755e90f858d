"""Turn the domains of Pyomo variables into bounds, integer columns and, where those do not suffice, extra rows."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import value
from scipy import sparse

from repsweep.errors import InputError
from repsweep.solver.problem import Constraints, Labels


class Discrete(NamedTuple):
    """A domain that is no plain range of whole numbers: x = offset + Σ factors · k, with every k a whole number.

    Attributes:
        is_choice: Whether each k is 0 or 1, and just one of them is 1. Otherwise there is a single k, of any size.
    """

    offset: float
    factors: list[float]
    is_choice: bool


class Domains(NamedTuple):
    """The bounds of every column, the integer columns, and the discrete domain of each column that has one."""

    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    discrete: dict[int, Discrete]


class _Domain(NamedTuple):
    lower: float
    upper: float
    is_integer: bool = False
    discrete: Discrete | None = None


def read_domains(variables: list[Any]) -> Domains:
    """Read each variable's bounds and domain. A fixed variable has its value as both bounds.

    Raises:
        InputError: A bound is not a number, or a domain cannot be written with linear constraints.
    """
    # Most variables share their domain and have no bound of their own. Asking each is slow.
    position_of: dict[tuple[int, int, int], int] = {}
    distinct: list[_Domain] = []
    positions = []
    for variable in variables:
        if variable.fixed:
            positions.append(len(distinct))
            distinct.append(_Domain(value(variable), value(variable)))
            continue
        key = id(variable._domain), id(variable._lb), id(variable._ub)
        if key not in position_of:
            position_of[key] = len(distinct)
            distinct.append(_domain_of(variable))
        positions.append(position_of[key])

    lower = np.array([domain.lower for domain in distinct], float)[positions]
    upper = np.array([domain.upper for domain in distinct], float)[positions]
    is_number = (lower < np.inf) & (upper > -np.inf)
    if not is_number.all():
        raise InputError(f"The variable {variables[np.argmin(is_number)].name} has a bound that is not a number.")
    is_integer = np.array([domain.is_integer for domain in distinct], bool)[positions]
    is_discrete = np.array([domain.discrete is not None for domain in distinct], bool)[positions]
    discrete = {column: distinct[positions[column]].discrete for column in np.flatnonzero(is_discrete).tolist()}
    return Domains(lower, upper, np.flatnonzero(is_integer), {k: v for k, v in discrete.items() if v is not None})


def _domain_of(variable: Any) -> _Domain:
    lower, upper = variable.bounds
    bounds = _Domain(-np.inf if lower is None else lower, np.inf if upper is None else upper)
    if variable.is_continuous():
        return bounds
    start, stop, spacing = variable.domain.get_interval()
    offset = next((end for end in (start, stop) if end is not None), None)
    if spacing == 1 and (variable.is_integer() if offset is None else float(offset).is_integer()):
        return bounds._replace(is_integer=True)
    if spacing and offset is not None:
        return bounds._replace(discrete=Discrete(offset, [spacing], is_choice=False))
    if getattr(variable.domain, "isfinite", bool)():
        values = list(variable.domain)
        if values and all(isinstance(one, int | float | np.number) for one in values):
            return bounds._replace(discrete=Discrete(0.0, sorted(values), is_choice=True))
    raise InputError(
        f"The variable {variable.name} has the domain {variable.domain}, which is neither an interval nor a list of "
        "numbers. Give it one of those, and write the rest as constraints with binary variables."
    )


def with_discrete_domains(lp: Constraints, discrete: dict[int, Discrete]) -> tuple[Constraints, list[int], list[int]]:
    """Append the integer columns and the rows that hold variables to their discrete domains.

    Returns:
        The constraints, the variable's column for each new row, and the same for each new column.
    """
    if not discrete:
        return lp, [], []
    n_rows, n_columns = lp.matrix.shape
    row_owners: list[int] = []
    column_owners: list[int] = []
    row_parts: list[int] = []
    column_parts: list[int] = []
    right_sides: list[float] = []
    entries: list[tuple[int, int, float]] = []
    for column, domain in discrete.items():
        first = n_columns + len(column_owners)
        counters = range(first, first + len(domain.factors))
        column_owners += [column] * len(counters)
        column_parts += range(len(counters))
        # x − Σ factors · k = offset, and for a choice also Σ k = 1.
        rows = [([column, *counters], [1.0, *(-factor for factor in domain.factors)], domain.offset)]
        if domain.is_choice:
            rows.append(([*counters], [1.0] * len(counters), 1.0))
        for part, (columns, values, right_side) in enumerate(rows):
            entries += [(len(row_owners), *entry) for entry in zip(columns, values, strict=True)]
            row_owners.append(column)
            row_parts.append(part)
            right_sides.append(right_side)

    width = n_columns + len(column_owners)
    entry_rows, entry_columns, entry_values = zip(*entries, strict=True)
    new_rows = sparse.csr_array((entry_values, (entry_rows, entry_columns)), (len(row_owners), width))
    new_rows.eliminate_zeros()
    old_rows = sparse.csr_array((lp.matrix.data, lp.matrix.indices, lp.matrix.indptr), (n_rows, width))
    is_binary = np.array([discrete[column].is_choice for column in column_owners])
    extended = replace(
        lp,
        matrix=sparse.vstack([old_rows, new_rows], format="csr"),
        row_lower=np.append(lp.row_lower, right_sides),
        row_upper=np.append(lp.row_upper, right_sides),
        lower=np.append(lp.lower, np.where(is_binary, 0, -np.inf)),
        upper=np.append(lp.upper, np.where(is_binary, 1, np.inf)),
        rows=lp.rows.joined(_labels_like(lp.columns, row_owners, row_parts)),
        columns=lp.columns.joined(_labels_like(lp.columns, column_owners, column_parts)),
        integer=np.append(lp.integer, np.arange(n_columns, width)),
    )
    return extended, row_owners, column_owners


def _labels_like(columns: Labels, owners: list[int], parts: list[int]) -> Labels:
    """Give new rows or columns the step of their variable, and a kind for each part that they play for it."""
    kinds = columns.kind[owners] * (max(parts) + 1) + parts
    return Labels(columns.step[owners], np.unique(kinds, return_inverse=True)[1])
