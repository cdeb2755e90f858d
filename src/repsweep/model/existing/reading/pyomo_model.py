"""Read a Pyomo model that has an objective of its own, and write a solution back into it."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import ConstraintList, Objective, Set, SetOf, Suffix, Var, VarList, maximize
from pyomo.core.base.set import RangeSet

from repsweep.errors import InputError
from repsweep.model.existing.labelled import Clock, LabelledLP, Name
from repsweep.model.existing.reading.row_steps import infer_row_steps
from repsweep.model.existing.reading.time import TimeIndex, choose_time, make_clock
from repsweep.model.pyomo.components import (
    active_constraints,
    all_components,
    enclosing_blocks,
    members,
    refuse_unknown_components,
)
from repsweep.model.pyomo.labels import step_position
from repsweep.model.pyomo.linear import Expressions, Nonlinear
from repsweep.model.pyomo.matrix import Matrix, read_matrix
from repsweep.solver.problem import Labels

Index = tuple[Hashable, ...]


class PyomoLP(NamedTuple):
    """A Pyomo model's LP, and the way back from its rows and columns to the model."""

    lp: LabelledLP
    matrix: Matrix


def read_pyomo(m: Any, time: str = "", step_hours: float | None = None, must_tell_time: bool = True) -> PyomoLP:
    """Read a model's LP. The arguments are those of `read_linopy`, with a set in place of a dimension."""
    if not m.is_constructed():
        raise InputError("the Pyomo model is abstract. Give its instance: model.create_instance(data).")
    refuse_unknown_components(m, allow_objective=True)
    objectives = list(m.component_data_objects(Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"the Pyomo model has {len(objectives)} active objectives. Give it exactly one.")
    variables = [component for component in all_components(m) if component.ctype is Var]
    sets = _sets_of(variables) | (_named_set(m, time) if time else {})
    time = choose_time({name: list(own) for name, own in sets.items()}, time, "set", must_tell_time)
    time_set = sets.get(time)
    steps = TimeIndex(list(time_set or []))

    matrix = read_matrix(m, None)
    columns = _Labeller(time_set, steps, ((component, members(component)) for component in variables))
    rows = _Labeller(time_set, steps, active_constraints(m))
    rows.add_like(columns, matrix.domain_rows, "domain")
    columns.add_like(columns, matrix.domain_columns, "count")
    constraints = replace(matrix.constraints, rows=rows.labels(), columns=columns.labels())

    try:
        cost, constant = Expressions(matrix.column_of, len(constraints.lower), []).vector(objectives[0].expr)
    except Nonlinear as error:
        raise InputError(f"The objective {objectives[0].name} is not linear: it has {error}.") from None
    if not np.isfinite(cost).all() or not np.isfinite(constant):
        raise InputError(f"The objective {objectives[0].name} has a coefficient that is NaN or infinite.")
    sign = -1.0 if objectives[0].sense == maximize else 1.0
    clock = _clock(m, steps, step_hours)
    lp = LabelledLP(constraints, sign * cost, sign * constant, rows.names, columns.names, clock, sign < 0)
    return PyomoLP(infer_row_steps(lp), matrix)


def _clock(m: Any, steps: TimeIndex, step_hours: float | None) -> Clock:
    """oemof.solph merely counts its steps, and keeps their lengths beside them."""
    if not type(m).__module__.startswith("oemof.solph") or len(steps.labels) != len(m.timeincrement):
        return make_clock(steps.labels, step_hours)
    lengths = np.array(m.timeincrement, float)
    clock = make_clock(steps.labels, step_hours or lengths.item(0))
    if not np.allclose(lengths, lengths[0]):
        return replace(clock, weights=lengths, irregularity="the steps are of uneven length (timeincrement)")
    return clock


def _sets_of(variables: Iterable[Any]) -> dict[str, Any]:
    """Return the plain sets that index the variables or their blocks. One without a name gets its user's."""
    sets: dict[int, tuple[str, Any]] = {}
    for variable in variables:
        blocks = [block.parent_component() for block in enclosing_blocks(variable)]
        for component in (variable, *blocks):
            if not component.is_indexed() or isinstance(component, VarList) or component.is_reference():
                continue
            for position, own in enumerate(component.index_set().subsets()):
                if id(own) not in sets and own.dimen == 1 and own.isfinite():
                    is_named = own.parent_block() is not None and own.parent_block().component(own.local_name) is own
                    sets[id(own)] = own.name if is_named else f"{component.name}:{position}", own
    return dict(sets.values())


def _named_set(m: Any, name: str) -> dict[str, Any]:
    """Return the set that the user named, which need not index any variable directly."""
    return {own.name: own for own in m.component_objects((Set, RangeSet, SetOf)) if own.name == name}


def _as_tuple(index: Hashable) -> Index:
    return index if isinstance(index, tuple) else () if index is None else (index,)


class _Group(NamedTuple):
    """The members of the components that have one name, in whichever member of an indexed block they lie.

    Attributes:
        positions: Their rows or columns.
        indices: For each, the indices of its blocks and then its own.
        time_position: Where the model's own set of steps stands in an index, if it was declared with it.
        is_list: Whether the last part of an index merely counts the members.
    """

    positions: list[int]
    indices: list[Index]
    time_position: int | None
    is_list: bool


class _Labeller:
    """Labels rows or columns by the part of their index that is time."""

    def __init__(self, time_set: Any, steps: TimeIndex, components: Iterable[tuple[Any, Iterable[Hashable]]]) -> None:
        self.names: list[Name] = []
        self._steps = steps
        groups: dict[str, _Group] = {}
        count = 0
        for component, own_indices in components:
            blocks = list(enclosing_blocks(component))[::-1]
            name = ".".join([*(block.parent_component().local_name for block in blocks), component.local_name])
            prefix = tuple(part for block in blocks for part in _as_tuple(block.index()))
            if name not in groups:
                position = step_position(component, time_set)
                position = None if position is None else len(prefix) + position
                groups[name] = _Group([], [], position, isinstance(component, ConstraintList | VarList))
            indices = [prefix + _as_tuple(index) for index in own_indices]
            groups[name].indices.extend(indices)
            groups[name].positions.extend(range(count, count + len(indices)))
            count += len(indices)
        self._step, self._kind = np.full(count, -1), np.zeros(count, int)
        for name, group in groups.items():
            if group.indices:
                self._add(name, group)

    def _add(self, component: str, group: _Group) -> None:
        keys: Sequence[Index] = group.indices
        found = self._find_time(group)
        if found is not None:
            at, step_of = found
            steps = [step_of[index[at]] for index in group.indices]
            self._step[group.positions] = steps
            keys = [
                index[:at] + index[at + 1 :] + (("start",) if step < 0 else ())
                for index, step in zip(group.indices, steps, strict=True)
            ]
        kinds = {key: len(self.names) + number for number, key in enumerate(dict.fromkeys(keys))}
        self._kind[group.positions] = [kinds[key] for key in keys]
        self.names += [Name(component, tuple(map(str, key))) for key in kinds]

    def _find_time(self, group: _Group) -> tuple[int, dict[Hashable, int]] | None:
        """Return the position of time in the group's indices, and the step of each label there.

        Many models index by sets of tuples or by copies of the set of steps, so labels count as well as declarations.
        A few whole numbers could be anything, and are time only where they were declared as such.
        """
        width = min(map(len, group.indices)) - group.is_list
        for at in range(width - 1, -1, -1) if group.time_position is None else [group.time_position]:
            labels = list(dict.fromkeys(index[at] for index in group.indices))
            step_of = self._steps.steps_of(labels)
            is_certain = at == group.time_position or not isinstance(labels[0], Real)
            if step_of is not None and (is_certain or len(labels) >= max(len(self._steps.labels) - 1, 2)):
                return at, step_of
        return None

    def add_like(self, columns: "_Labeller", owners: Sequence[int], what: str) -> None:
        """Append rows or columns that stand for the discrete domains of some columns, with the steps of those."""
        kinds: dict[tuple[int, int], int] = {}
        added, part = [], 0
        for position, owner in enumerate(owners):
            part = part + 1 if position and owners[position - 1] == owner else 0
            key = columns._kind.item(owner), part
            if key not in kinds:
                kinds[key] = len(self.names)
                self.names.append(Name(what, (str(columns.names[key[0]]), str(part))))
            added.append(kinds[key])
        self._step = np.append(self._step, columns._step[list(owners)])
        self._kind = np.append(self._kind, np.array(added, int))

    def labels(self) -> Labels:
        """Return the labels of all that was added."""
        return Labels(self._step, self._kind)


def write_pyomo(m: Any, model: PyomoLP, x: np.ndarray, y: np.ndarray | None) -> None:
    """Set the model's variables to a solution, and fill its suffix `dual` if it has one."""
    constraints = model.lp.constraints
    x = x.clip(constraints.lower, constraints.upper)
    x[constraints.integer] = x[constraints.integer].round()
    for variable, value in zip(model.matrix.variables, x.tolist(), strict=False):
        if not variable.fixed:
            variable.set_value(value, skip_validation=True)
    duals = m.component("dual")
    if y is not None and isinstance(duals, Suffix) and duals.import_enabled():
        rows = (member for _, active in active_constraints(m) for member in active.values())
        duals.update(zip(rows, (-y if model.lp.maximises else y).tolist(), strict=False))
