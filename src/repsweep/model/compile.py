"""Turn a built Pyomo model into sparse constraints, labelled by time step."""

from array import array
from typing import Any

import numpy as np
from pyomo.core import Constraint, Objective, SOSConstraint, Var, value
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression
from scipy import sparse

from repsweep.errors import InputError
from repsweep.model.linear import Nonlinear, Terms
from repsweep.solver.problem import Constraints, Labels


class _Labeller:
    """Reads a member's step from its index, wherever its component is indexed by `m.steps`."""

    def __init__(self, steps: Any) -> None:
        self._steps = steps
        self._step: list[int] = []
        self._kind: list[int] = []
        self._n_kinds = 0

    def add(self, component: Any, indices: list[Any]) -> None:
        at = self._position(component)
        kinds: dict[Any, int] = {}
        if at is None:
            self._step += [-1] * len(indices)
            self._kind += [self._n_kinds] * len(indices)
        elif component.dim() == 1:
            self._step += indices
            self._kind += [self._n_kinds] * len(indices)
        else:
            self._step += [index[at] for index in indices]
            rest = [index[:at] + index[at + 1 :] for index in indices]
            kinds = {key: self._n_kinds + number for number, key in enumerate(dict.fromkeys(rest))}
            self._kind += map(kinds.__getitem__, rest)
        self._n_kinds += max(len(kinds), 1)

    def _position(self, component: Any) -> int | None:
        position = 0
        for subset in component.index_set().subsets() if component.is_indexed() else ():
            if subset is self._steps:
                return position
            if not isinstance(subset.dimen, int):
                break
            position += subset.dimen
        return None

    def labels(self) -> Labels:
        return Labels(np.array(self._step, int), np.array(self._kind, int))


def compile_model(m: Any) -> tuple[Constraints, list[Any], dict[str, range]]:
    """The constraints of a model, the variable behind each column, and the rows of each component.

    Raises:
        InputError: The model has a part that is not linear, or a coefficient that is no number.
    """
    _refuse_unsupported(m)
    variables: list[Any] = []
    columns = _Labeller(m.steps)
    for component in m.component_objects(Var):
        members = _members(component)
        variables += members.values()
        columns.add(component, list(members))
    lower, upper, integer = _domains(variables)

    terms = Terms({id(variable): column for column, variable in enumerate(variables)})
    rows, rows_of = _Labeller(m.steps), {}
    starts, row_lower, row_upper = array("q", [0]), array("d"), array("d")
    for component in m.component_objects(Constraint, active=True):
        members = {index: member for index, member in _members(component).items() if member.active}
        rows.add(component, list(members))
        first, first_row = len(terms.values), len(row_lower)
        for member in members.values():
            try:
                low, high = _add_row(terms, member)
            except Nonlinear as error:
                raise InputError(f"The constraint {member.name} is not linear: it has {error}.") from None
            starts.append(len(terms.values))
            row_lower.append(low)
            row_upper.append(high)
        rows_of[component.name] = range(first_row, len(row_lower))
        low_high = np.array([row_lower[first_row:], row_upper[first_row:]])
        if not np.isfinite(terms.values[first:]).all() or not ((low_high[0] < np.inf) & (low_high[1] > -np.inf)).all():
            raise InputError(f"The constraint {component.name} has a coefficient that is NaN or infinite.")

    entries = np.array(terms.values, float), np.array(terms.columns, np.int32), np.array(starts, np.int32)
    matrix = sparse.csr_array(entries, (len(row_lower), len(variables)))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    bounds = np.array(row_lower), np.array(row_upper), lower, upper
    return Constraints(matrix, *bounds, rows.labels(), columns.labels(), integer), variables, rows_of


def _members(component: Any) -> dict[Any, Any]:
    """A component's own members by index. `items` would look each one up again. A reference has none."""
    return {} if component.is_reference() else component._data


def _add_row(terms: Terms, constraint: Any) -> tuple[float, float]:
    relation = constraint.expr
    if relation.__class__ is InequalityExpression or relation.__class__ is EqualityExpression:
        left, right = relation.args
        bound = -terms.add_difference(left, right)
        return (bound if relation.__class__ is EqualityExpression else -np.inf), bound
    low, body, high = constraint.to_bounded_expression()
    constant = 0.0 if body is None else terms.add(body)
    return (-np.inf if low is None else value(low) - constant), (np.inf if high is None else value(high) - constant)


def _domains(variables: list[Any]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lower and upper bounds, and the integer columns."""
    # Most variables share their domain and have no bound of their own. Asking each is slow.
    known: dict[tuple[int, int, int], int] = {}
    table: list[tuple[Any, ...]] = []
    rows = []
    for variable in variables:
        if variable.fixed:
            row = len(table)
            table.append((value(variable), value(variable), False))
        elif (row := known.get(key := (id(variable._domain), id(variable._lb), id(variable._ub)), -1)) < 0:
            row = known[key] = len(table)
            table.append((*variable.bounds, not variable.is_continuous()))
        rows.append(row)
    lower = np.array([-np.inf if low is None else low for low, _, _ in table], float)[rows]
    upper = np.array([np.inf if high is None else high for _, high, _ in table], float)[rows]
    if (wrong := np.flatnonzero(~((lower < np.inf) & (upper > -np.inf)))).size:
        raise InputError(f"The variable {variables[wrong[0]].name} has a bound that is not a number.")
    return lower, upper, np.flatnonzero(np.array([whole for _, _, whole in table], bool)[rows])


def _refuse_unsupported(m: Any) -> None:
    for component in m.component_objects(active=True):
        if component.ctype is Objective:
            raise InputError(f"The model has an Objective, {component.name}. Return its expression from `cost`.")
        logical = component.ctype.__name__ in (
            "LogicalConstraint",
            "Disjunction",
            "Disjunct",
            "Complementarity",
        )
        if logical or component.ctype is SOSConstraint:
            raise InputError(
                f"{component.name} is a {component.ctype.__name__}. Write it as linear constraints, "
                "with integer variables if need be."
            )
