"""Read the step of each variable and constraint from its index."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from pyomo.core import Block

from repsweep.model.pyomo.components import all_components, enclosing_blocks, members
from repsweep.solver.problem import Labels


def step_position(component: Any, steps: Any) -> int | None:
    """Return where the set of steps stands in a component's index, or None if it is not part of it."""
    if not component.is_indexed():
        return None
    position = 0
    for subset in component.index_set().subsets():
        if subset is steps:
            return position
        if not isinstance(subset.dimen, int):
            return None
        position += subset.dimen
    return None


def _split(index: Any, position: int) -> tuple[int, tuple[Any, ...]]:
    """Return the step in an index, and the rest of it."""
    parts = index if isinstance(index, tuple) else (index,)
    return parts[position], parts[:position] + parts[position + 1 :]


def steps_of_blocks(m: Any, steps: Any) -> dict[int, tuple[int, Hashable]]:
    """Return the step of each block that has one, by the block's id, with a key for the part that it plays.

    A block has a step if it is indexed by the steps, or is a disjunct of a disjunction that is.
    """
    found: dict[int, tuple[int, Hashable]] = {}
    for component in all_components(m):
        is_disjunction = component.ctype.__name__ == "Disjunction"
        if not (is_disjunction or isinstance(component, Block)):
            continue
        position = step_position(component, steps)
        if position is None:
            continue
        for index, member in members(component).items():
            step, rest = _split(index, position)
            for number, block in enumerate(member.disjuncts if is_disjunction else [member]):
                found[id(block)] = step, (id(component), rest, number)
    return found


class Labeller:
    """Collects the labels of rows or of columns, one component after another."""

    def __init__(self, steps: Any, block_steps: dict[int, tuple[int, Hashable]]) -> None:
        self._steps = steps
        self._block_steps = block_steps
        self._step: list[int] = []
        self._kind: list[int] = []
        self._kinds: dict[Hashable, int] = {}

    def add(self, component: Any, indices: list[Any]) -> None:
        """Label some members of a component."""
        position = step_position(component, self._steps)
        if position is None:
            self._add_without_index(component, indices)
        elif component.dim() == 1:
            self._step += indices
            self._kind += [self._number(id(component))] * len(indices)
        else:
            self._step += [index[position] for index in indices]
            rests = [index[:position] + index[position + 1 :] for index in indices]
            kinds = {rest: self._number((id(component), rest)) for rest in dict.fromkeys(rests)}
            self._kind += map(kinds.__getitem__, rests)

    def _add_without_index(self, component: Any, indices: list[Any]) -> None:
        """Label members that have no step in their index. The block that they lie in may have one."""
        for block in enclosing_blocks(component):
            if id(block) in self._block_steps:
                step, part = self._block_steps[id(block)]
                name = component.getname(fully_qualified=True, relative_to=block)
                self._step += [step] * len(indices)
                self._kind += [self._number((part, name, index)) for index in indices]
                return
        self._step += [-1] * len(indices)
        self._kind += [self._number(id(component))] * len(indices)

    def _number(self, kind: Hashable) -> int:
        return self._kinds.setdefault(kind, len(self._kinds))

    def labels(self) -> Labels:
        """Return the labels of all that was added."""
        return Labels(np.array(self._step, int), np.array(self._kind, int))
