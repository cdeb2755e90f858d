"""Notice what a model's `cost` and `outputs` change in the Pyomo model after it was built.

They may set a Param, fix a variable, move a bound or add a constraint. The matrix does not follow by itself.
"""

from collections.abc import Iterable, Iterator
from operator import attrgetter, is_
from typing import Any, NoReturn

from pyomo.core import Block, Constraint, Expression, Param, Var
from pyomo.core.expr.visitor import identify_mutable_parameters

from repsweep.model.pyomo.components import active_constraints, all_components, members

_WATCHED = {
    Var: ("_lb", "_ub", "_domain", "_fixed", "_value"),
    Constraint: ("_expr", "_active"),
    Expression: ("expr",),
    Block: ("_active",),
}
"""The attributes of a member, by the type of its component, that the matrix or a compiled expression depends on."""


class Snapshot:
    """The state of a Pyomo model, but for the values of its mutable Params."""

    def __init__(self, m: Any) -> None:
        self._m = m
        self._components = list(all_components(m))
        self._outline = _outline(self._components)
        by_type: dict[type, list[Any]] = {ctype: [] for ctype in _WATCHED}
        for component in self._components:
            if component.ctype in by_type and not _is_released(component):
                by_type[component.ctype] += members(component).values()
        self._attributes = {
            ctype: [(watched, name, list(map(attrgetter(name), watched))) for name in _WATCHED[ctype]]
            for ctype, watched in by_type.items()
        }

    def has_same_components(self) -> bool:
        """Return whether no component has come or gone."""
        components = list(all_components(self._m))
        return len(components) == len(self._components) and all(map(is_, components, self._components))

    def is_current(self) -> bool:
        """Return whether the model is still as it was."""
        if not self.has_same_components() or _outline(self._components) != self._outline:
            return False
        return self._has_same_variables() and all(map(self._has_same_members, (Constraint, Expression, Block)))

    def has_same_expressions(self) -> bool:
        """Return whether no named expression has been given another value."""
        return self._has_same_members(Expression)

    def _has_same_variables(self) -> bool:
        """Do as `_has_same_members` in one pass, which takes half the time. Every case pays for it."""
        variables = self._attributes[Var][0][0]
        earlier = (values for _, _, values in self._attributes[Var])
        for variable, lower, upper, domain, fixed, value in zip(variables, *earlier, strict=True):
            if variable._lb is not lower or variable._ub is not upper or variable._domain is not domain:
                return False
            if variable._fixed is not fixed or variable._value is not value:
                return False
        return True

    def _has_same_members(self, ctype: type) -> bool:
        for watched, name, values in self._attributes[ctype]:
            # By identity, as == on Pyomo's objects builds an expression.
            if not all(map(is_, map(attrgetter(name), watched), values)):
                return False
        return True


def _outline(components: list[Any]) -> list[tuple[bool, int]]:
    """Return whether each component is active, and how many members it has."""
    counted = (Var, Constraint, Expression, Block)
    return [
        (component.active, len(members(component)) if component.ctype in counted and not _is_released(component) else 0)
        for component in components
    ]


class MutableParams:
    """The values that a model's mutable Params have, to be compared and put back."""

    def __init__(self, m: Any) -> None:
        self._components = [one for one in all_components(m) if one.ctype is Param and one.mutable]
        self._values = {id(member): (member, member._value) for member in self._members()}

    def _members(self) -> Iterator[Any]:
        for component in self._components:
            yield from members(component).values()

    def changed(self) -> set[int]:
        """Return the ids of the members that now have another value.

        A member with a default comes into being when it is first used, and so counts as changed.
        """
        return {
            id(member)
            for member in self._members()
            if id(member) not in self._values or member._value is not self._values[id(member)][1]
        }

    def restore(self) -> None:
        """Put the values back. A member that came into being since then gets its default again."""
        for component in self._components:
            for index, member in list(members(component).items()):
                if id(member) in self._values:
                    member._value = self._values[id(member)][1]
                else:
                    del component._data[index]


def params_in_matrix(m: Any, variables: list[Any]) -> set[int]:
    """Return the ids of the mutable Params that a constraint or a variable's bound uses."""
    bounds = {id(bound): bound for variable in variables for bound in (variable._lb, variable._ub)}
    expressions = [*bounds.values(), *(row.expr for _, rows in active_constraints(m) for row in rows.values())]
    return {id(param) for expression in expressions for param in identify_mutable_parameters(expression)}


class ConstraintsNeeded(BaseException):
    """A model's code has reached for a constraint that was released. As no Exception, it cannot be hidden."""


class _Released(dict[Any, Any]):
    """Stands in for the members of a released constraint, so that they cannot pass for an empty sum."""

    def _refuse(self, *_: object) -> NoReturn:
        raise ConstraintsNeeded

    __contains__ = __delitem__ = __getitem__ = __iter__ = __len__ = __setitem__ = _refuse
    clear = get = items = keys = pop = values = _refuse


def release(constraints: Iterable[Any]) -> None:
    """Free the members of some indexed constraints. They are most of a model's memory, and the matrix has them."""
    for constraint in constraints:
        constraint._data = _Released()


def _is_released(component: Any) -> bool:
    return isinstance(getattr(component, "_data", None), _Released)
