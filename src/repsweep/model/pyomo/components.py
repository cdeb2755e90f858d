"""Find the variables and constraints of a Pyomo model, and refuse the components that would otherwise be dropped."""

from collections.abc import Iterator
from typing import Any

from pyomo.core import Block, Constraint, Objective
from pyomo.core.base.block import BlockData

from repsweep.errors import InputError

_UNDERSTOOD = {
    *("Block", "Constraint", "Var", "Expression", "Param", "Set", "RangeSet", "SetOf"),
    # These say nothing of the problem until another component uses them.
    *("BooleanVar", "BuildAction", "BuildCheck", "ContinuousSet", "ExternalFunction", "Port", "Suffix"),
}
_TRANSFORMATIONS = {
    "Arc": "network.expand_arcs",
    "Complementarity": "mpec.simple_disjunction",
    "DerivativeVar": "dae.finite_difference",
    "Disjunct": "gdp.bigm",
    "Disjunction": "gdp.bigm",
    "Integral": "dae.finite_difference",
    "LogicalConstraint": "core.logical_to_linear",
}


def members(component: Any) -> dict[Any, Any]:
    """Return a component's own members by index. `items` would look each one up again. A reference has none."""
    return {} if component.is_reference() else component._data


def all_components(block: Any) -> Iterator[Any]:
    """Yield every component, active or not, also of disjuncts and other kinds of block.

    A block's own come before those of the blocks within it, as in Pyomo's `component_objects`.
    """
    components = list(block.component_objects(descend_into=False))
    yield from components
    for component in components:
        if isinstance(component, Block):
            for inner in members(component).values():
                yield from all_components(inner)


def active_constraints(m: Any) -> Iterator[tuple[Any, dict[Any, Any]]]:
    """Yield each constraint that counts, with its active members by index.

    A reference counts only for members that nothing else brings in, such as those on a deactivated block.
    """
    components = list(m.component_objects(Constraint, active=True))
    included = {id(component) for component in components}
    referenced: set[int] = set()
    for component in components:
        active = {index: member for index, member in members(component).items() if member.active}
        if component.is_reference():
            for index, member in component.items():
                if member.active and id(member.parent_component()) not in included and id(member) not in referenced:
                    referenced.add(id(member))
                    active[index] = member
        yield component, active


def refuse_unknown_components(m: Any, allow_objective: bool = False) -> None:
    """Raise if the model has an active component that a matrix cannot hold.

    Raises:
        InputError: It names the component, and the transformation that Pyomo has for it.
    """
    for component in m.component_objects(active=True):
        kind = component.ctype.__name__
        if kind in _UNDERSTOOD or not _has_active_member(component):
            continue
        if component.ctype is Objective:
            if allow_objective:
                continue
            raise InputError(f"The model has an Objective, {component.name}. Return its expression from `cost`.")
        remedy = "Write it as linear constraints, with integer variables if need be"
        if kind in _TRANSFORMATIONS:
            remedy += f", or call TransformationFactory({_TRANSFORMATIONS[kind]!r}).apply_to(m) once it is built"
        raise InputError(f"{component.name} is an active {kind}, which repsweep cannot solve as it is. {remedy}.")


def _has_active_member(component: Any) -> bool:
    if not hasattr(component, "values"):
        return True
    return any(getattr(member, "active", True) for member in component.values())


def enclosing_blocks(component: Any) -> Iterator[BlockData]:
    """Yield the blocks that a component lies in, from the innermost outwards. The model itself is left out."""
    block = component.parent_block()
    while block is not None and block.parent_block() is not None:
        yield block
        block = block.parent_block()
