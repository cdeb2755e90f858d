"""Turn a built Pyomo model into sparse constraints, labelled by step."""

from array import array
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Var, value
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression
from scipy import sparse

from repsweep.errors import InputError
from repsweep.model.pyomo.components import active_constraints, all_components, members
from repsweep.model.pyomo.domains import read_domains, with_discrete_domains
from repsweep.model.pyomo.labels import Labeller, steps_of_blocks
from repsweep.model.pyomo.linear import Nonlinear, Terms
from repsweep.solver.problem import Constraints


class Matrix(NamedTuple):
    """A Pyomo model's constraints, and the way back from them to the model.

    The model's own rows and columns come first. Those that hold variables to discrete domains follow.

    Attributes:
        variables: The Pyomo variable of each of the model's own columns.
        column_of: The column of each variable, by the variable's id.
        rows_of: The rows of each constraint, by its name.
        pattern: 1 for each term of the model's own rows as they were written, even if its coefficient is 0.
        domain_rows, domain_columns: For each row and column that follows, the column of its variable.
    """

    constraints: Constraints
    variables: list[Any]
    column_of: dict[int, int]
    rows_of: dict[str, range]
    pattern: sparse.csr_array
    domain_rows: list[int]
    domain_columns: list[int]


def read_matrix(m: Any, steps: Any) -> Matrix:
    """Read a model's variables and active constraints.

    Args:
        m: The model. Call `refuse_unknown_components` on it first.
        steps: Its set of steps, whose members are numbers from 0. With None, nothing has a step.

    Raises:
        InputError: A constraint is not linear, or a coefficient or a bound is not a number.
    """
    block_steps = steps_of_blocks(m, steps)
    variables: list[Any] = []
    columns = Labeller(steps, block_steps)
    for component in all_components(m):
        if component.ctype is Var:
            variables += members(component).values()
            columns.add(component, list(members(component)))
    column_of = {id(variable): column for column, variable in enumerate(variables)}
    domains = read_domains(variables)

    rows = _Rows(column_of)
    row_labels = Labeller(steps, block_steps)
    rows_of = {}
    for component, active in active_constraints(m):
        row_labels.add(component, list(active))
        rows_of[component.name] = rows.add_constraint(component.name, active.values())

    matrix = rows.matrix(len(variables))
    pattern = sparse.csr_array(
        (np.ones(matrix.nnz, np.float32), matrix.indices.copy(), matrix.indptr.copy()), matrix.shape
    )
    matrix.eliminate_zeros()
    own = Constraints(
        matrix,
        np.array(rows.lower),
        np.array(rows.upper),
        domains.lower,
        domains.upper,
        row_labels.labels(),
        columns.labels(),
        domains.integer,
    )
    constraints, domain_rows, domain_columns = with_discrete_domains(own, domains.discrete)
    pattern.resize(constraints.matrix.shape)
    return Matrix(constraints, variables, column_of, rows_of, pattern, domain_rows, domain_columns)


class _Rows:
    """Collects rows of the form lower ≤ terms ≤ upper."""

    def __init__(self, column_of: dict[int, int]) -> None:
        self.lower = array("d")
        self.upper = array("d")
        self._starts = array("q", [0])
        self._terms = Terms(column_of)

    def add_constraint(self, name: str, constraint_members: Any) -> range:
        """Add a row for each member of a constraint, and return their numbers."""
        first_term, first_row = len(self._terms.values), len(self.lower)
        for member in constraint_members:
            try:
                lower, upper = self._add_terms(member)
            except Nonlinear as error:
                raise InputError(f"The constraint {member.name} is not linear: it has {error}.") from None
            self._starts.append(len(self._terms.values))
            self.lower.append(lower)
            self.upper.append(upper)
        has_bounds = (np.array(self.lower[first_row:]) < np.inf) & (np.array(self.upper[first_row:]) > -np.inf)
        if not (has_bounds.all() and np.isfinite(self._terms.values[first_term:]).all()):
            raise InputError(f"The constraint {name} has a coefficient that is NaN or infinite.")
        return range(first_row, len(self.lower))

    def _add_terms(self, member: Any) -> tuple[float, float]:
        """Add one member's terms, and return their bounds."""
        relation = member.expr
        if relation.__class__ is InequalityExpression:
            return -np.inf, -self._terms.add_difference(*relation.args)
        if relation.__class__ is EqualityExpression:
            bound = -self._terms.add_difference(*relation.args)
            return bound, bound
        lower, body, upper = member.to_bounded_expression()
        constant = 0.0 if body is None else self._terms.add(body)
        return (
            -np.inf if lower is None else value(lower) - constant,
            np.inf if upper is None else value(upper) - constant,
        )

    def matrix(self, n_columns: int) -> sparse.csr_array:
        """Return the rows' coefficients, with zeros still among them."""
        values = np.array(self._terms.values, float)
        columns = np.array(self._terms.columns, np.int32)
        matrix = sparse.csr_array((values, columns, np.array(self._starts, np.int32)), (len(self.lower), n_columns))
        matrix.sum_duplicates()
        return matrix
