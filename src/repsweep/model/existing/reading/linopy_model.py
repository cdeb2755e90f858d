"""Read a linopy model, and write a solution back into it."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd
from scipy import sparse

from repsweep.errors import InputError
from repsweep.model.existing.labelled import LabelledLP, Name
from repsweep.model.existing.reading.row_steps import infer_row_steps
from repsweep.model.existing.reading.time import TimeIndex, choose_time, make_clock
from repsweep.solver.problem import Constraints, Labels

if TYPE_CHECKING:
    import linopy
    from linopy.constraints import ConstraintBase

_NEGLIGIBLE = 1e-10
"""linopy drops coefficients up to this size before it calls a solver."""


def beyond_linear(model: "linopy.Model") -> str:
    """Name the variable or constraint of a model that is neither linear nor integer. Return "" if there is none."""
    for variables, what in ((model.variables.sos, "a special ordered set"), (model.semi_continuous, "semi-continuous")):
        if list(variables):
            return f"the variable {next(iter(variables))}, which is {what}"
    indicators = [name for name, constraint in model.constraints.items() if constraint.is_indicator]
    return f"the indicator constraint {indicators[0]}" if indicators else ""


def read_linopy(
    model: "linopy.Model", time: str = "", step_hours: float | None = None, must_tell_time: bool = True
) -> LabelledLP:
    """Read a model's LP. Rows and columns keep linopy's order.

    Args:
        time: The dimension of the steps. By default the only one that can be.
        step_hours: By default as the time stamps say, or 1.
        must_tell_time: Whether to refuse a model whose time is not certain. Without it, labels only guide the solver.
    """
    if unsupported := beyond_linear(model):
        raise InputError(f"the model has {unsupported}. A study needs a linear model, in which integers are allowed.")
    if model.objective.expression.empty:
        raise InputError("the linopy model has no objective. Add one with add_objective.")
    dimensions = _dimensions(model)
    time = choose_time(dimensions, time, "dimension", must_tell_time)
    steps = TimeIndex(dimensions.get(time, []))

    columns = _Labeller(time, steps)
    lower, upper, is_integer = [], [], []
    for name, variable in model.variables.items():
        present = np.flatnonzero(variable.labels.values.ravel() != -1)
        columns.add(name, _indexes(variable, variable.labels.dims), present)
        lower.append(variable.lower.broadcast_like(variable.labels).values.ravel()[present])
        upper.append(variable.upper.broadcast_like(variable.labels).values.ravel()[present])
        is_integer.append(np.full(len(present), variable.attrs["binary"] or variable.attrs["integer"]))
        if np.isnan(lower[-1]).any() or np.isnan(upper[-1]).any():
            raise InputError(f"The variable {name} has a bound that is NaN. Look for a gap in its data.")

    label_index = model.variables.label_index
    n_columns = len(label_index.vlabels)
    rows = _Labeller(time, steps)
    blocks, row_lower, row_upper = [sparse.csr_array((0, n_columns))], [np.zeros(0)], [np.zeros(0)]
    for name, constraint in model.constraints.items():
        block, labels, right_side, sense = constraint.to_matrix_with_rhs(label_index)
        if np.isnan(right_side).any() or not np.isfinite(block.data).all():
            raise InputError(f"The constraint {name} has a coefficient that is NaN or infinite.")
        rows.add(name, _indexes(constraint, constraint.coord_dims), labels - constraint.range[0])
        blocks.append(block)
        row_lower.append(np.where(sense == "<", -np.inf, right_side))
        row_upper.append(np.where(sense == ">", np.inf, right_side))
    matrix = sparse.vstack(blocks, format="csr").astype(float, copy=False)
    matrix.data[abs(matrix.data) <= _NEGLIGIBLE] = 0
    matrix.eliminate_zeros()
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)

    variable_labels, coefficients = model.objective.linear_terms()
    cost = np.bincount(label_index.label_to_pos[variable_labels], coefficients, n_columns).astype(float)
    if not np.isfinite(cost).all():
        raise InputError("The objective has a coefficient that is NaN or infinite.")
    maximises = model.objective.sense == "max"
    constraints = Constraints(
        matrix,
        np.concatenate(row_lower),
        np.concatenate(row_upper),
        np.concatenate(lower, dtype=float),
        np.concatenate(upper, dtype=float),
        rows.labels(),
        columns.labels(),
        np.flatnonzero(np.concatenate(is_integer)),
    )
    clock = make_clock(steps.labels, step_hours)
    lp = LabelledLP(constraints, -cost if maximises else cost, 0.0, rows.names, columns.names, clock, maximises)
    return infer_row_steps(replace(lp, squares=_squares(model)) if model.is_quadratic else lp)


def _squares(model: "linopy.Model") -> np.ndarray:
    """Return the factor on the square of each column in the cost to minimise."""
    labels, expression = (
        model.variables.label_index.vlabels,
        cast("linopy.QuadraticExpression", model.objective.expression),
    )
    hessian = sparse.csr_array(expression.to_matrix())[labels][:, labels]
    squares = hessian.diagonal() / (-2 if model.objective.sense == "max" else 2)
    if hessian.count_nonzero() > np.count_nonzero(squares) or not (squares >= 0).all():
        raise InputError("the model's quadratic costs are not a sum of squares of single variables, as a study needs.")
    if list(model.integers) or list(model.binaries):
        raise InputError("the model has both quadratic costs and integer variables. A study can have one of the two.")
    return squares


def _dimensions(model: "linopy.Model") -> dict[str, Sequence[Hashable]]:
    """Return the labels along each dimension of the variables: those that most variables have."""
    found: dict[str, Counter[tuple[Hashable, ...]]] = {}
    for _, variable in model.variables.items():
        for dimension, index in _indexes(variable, variable.labels.dims).items():
            found.setdefault(dimension, Counter())[tuple(index)] += 1
    return {dimension: counts.most_common(1)[0][0] for dimension, counts in found.items()}


def _indexes(part: "linopy.Variable | ConstraintBase", dimensions: Sequence[Hashable]) -> dict[str, pd.Index]:
    indexes, sizes = part.indexes, part.sizes
    return {str(name): indexes[name] if name in indexes else pd.RangeIndex(sizes[name]) for name in dimensions}


class _Labeller:
    """Collects the labels and names of rows or of columns, one constraint or variable after another."""

    def __init__(self, time: str, steps: TimeIndex) -> None:
        self.names: list[Name] = []
        self._time, self._steps = time, steps
        self._parts = [Labels(np.zeros(0, int), np.zeros(0, int))]
        self._known: list[tuple[pd.Index, np.ndarray]] = []

    def add(self, component: str, indexes: dict[str, pd.Index], present: np.ndarray) -> None:
        """Label some members of a component, given by their positions in its flattened array."""
        shape = [len(index) for index in indexes.values()]
        step, other = np.full(len(present), -1), present
        if self._time in indexes:
            axis = list(indexes).index(self._time)
            inner = int(np.prod(shape[axis + 1 :]))
            outer, within = np.divmod(present, inner * shape[axis])
            step = self._steps_along(component, indexes[self._time])[within // inner]
            other = outer * inner + within % inner
        others = (map(str, index) for dimension, index in indexes.items() if dimension != self._time)
        names = [Name(component, labels) for labels in product(*others)]
        if self._time in indexes and (step < 0).any():
            other = np.where(step < 0, other + len(names), other)
            names += [Name(component, (*name.labels, "start")) for name in names]
        self._parts.append(Labels(step, other + len(self.names)))
        self.names += names

    def _steps_along(self, component: str, index: pd.Index) -> np.ndarray:
        for known, steps in self._known:
            if known.equals(index):
                return steps
        step_of = self._steps.steps_of(list(index)) if index.is_unique else None
        if step_of is None:
            raise InputError(f"{component} has other labels along {self._time} than most variables, or has one twice.")
        self._known.append((index, np.array(list(step_of.values()), int)))
        return self._known[-1][1]

    def labels(self) -> Labels:
        """Return the labels of all that was added."""
        return Labels(*(np.concatenate(arrays).astype(int) for arrays in zip(*self._parts, strict=True)))


def write_linopy(model: "linopy.Model", condition: str, x: np.ndarray | None, y: np.ndarray | None) -> tuple[str, str]:
    """Store a solve's outcome in the model that `read_linopy` read, and return linopy's two status words.

    Args:
        condition: linopy's word for how the solve ended.
        x, y: The values of the columns and the duals of the rows, if there are any.
    """
    from linopy.constants import Result, Solution, SolverStatus, Status

    model.reset_solution()
    status = Status.from_termination_condition(condition)
    if x is None:
        # linopy calls a time limit "ok", on the assumption that there is a point to show.
        status.status = SolverStatus.warning if status.is_ok else status.status
        model.objective._value = None
        return model.assign_result(Result(status, solver_name="repsweep"))

    # linopy expects numbers of the scaled problem, by label.
    primal = np.full(max(variable.range[1] for _, variable in model.variables.items()), np.nan)
    primal[model.variables.label_index.vlabels] = x
    variable_labels, coefficients = model.objective.linear_terms()
    objective = float(coefficients @ primal[variable_labels]) * model.objective.scaling
    for _, variable in model.variables.items():
        primal[slice(*variable.range)] *= variable.solver_scaling.values.ravel()
    dual = np.zeros(0)
    if y is not None and y.size:
        dual = np.full(max(constraint.range[1] for _, constraint in model.constraints.items()), np.nan)
        dual[model.constraints.label_index.clabels] = -y if model.objective.sense == "max" else y
        for _, constraint in model.constraints.items():
            dual[slice(*constraint.range)] *= model.objective.scaling / constraint.scaling.values.ravel()
    return model.assign_result(Result(status, Solution(primal, dual, objective), solver_name="repsweep"))
