"""The LPs of a study's scenarios. They are built once, before any solve, and travel to the workers.

So a worker needs neither the user's files nor their tool, and scenarios share a matrix only if theirs are equal.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from repsweep.errors import InputError
from repsweep.model.base import Parameters
from repsweep.model.existing.labelled import Clock, LabelledLP, Name
from repsweep.model.existing.meaning import Levers, Meaning
from repsweep.model.existing.packing import Packed, PackedConstraints, checksum, pack
from repsweep.model.existing.reducing.alignment import aligned
from repsweep.model.existing.reducing.finding import find_pattern
from repsweep.model.existing.reducing.pattern import Change, Irregular, Obstacle, Pattern
from repsweep.model.existing.reducing.refusals import obstacles_on, quadratic_obstacles, refusal
from repsweep.model.existing.reducing.steps import StepMap
from repsweep.model.existing.reducing.substitution import without_named_losses
from repsweep.patterns import by_name


@dataclass(frozen=True, eq=False)
class Structure:
    """The constraints of some scenarios.

    Attributes:
        pattern: They in the form that can be projected, or else why they have none.
    """

    constraints: PackedConstraints
    row_names: Sequence[Name]
    column_names: Sequence[Name]
    clock: Clock
    pattern: Pattern | str


@dataclass(frozen=True, eq=False)
class Build:
    """One LP on the full series, as the user's tool wrote it.

    Attributes:
        squares: The factors of the cost's quadratic part, if it has one.
        levers: How further scenarios act on it, if they can.
        checksum: Of its numbers and names, by which a resume knows it.
    """

    structure: Structure
    cost: Packed
    squares: Packed | None
    constant: float
    meaning: Meaning
    levers: Levers | None
    checksum: str

    def refusal(self, steps: StepMap) -> str:
        """Return why it cannot be projected onto a timeline, or "" if it can."""
        pattern = self.structure.pattern
        if steps.is_full_series:
            return ""
        if isinstance(pattern, str):
            return refusal([Obstacle(pattern, Change.ANY)], steps.changes)
        obstacles = list(obstacles_on(pattern, self.cost.unpack(), steps))
        if self.squares is not None:
            obstacles += quadratic_obstacles(pattern, self.squares.unpack(), steps)
        return refusal(obstacles, steps.changes)


class Builder:
    """Makes builds, which share whatever they have in common."""

    def __init__(self) -> None:
        self._structures: dict[tuple[object, ...], Structure] = {}
        self._packed: dict[Packed, Packed] = {}
        self._series: dict[bytes, np.ndarray] = {}

    def build(self, lp: LabelledLP, meaning: Meaning, levers: Levers | None = None) -> Build:
        """Return the build of an LP that `normalised` has returned."""
        constraints = tuple(self._packed.setdefault(part, part) for part in pack(lp.constraints))
        roles = meaning.demand_balances, meaning.policy_limits, tuple(meaning.design.items())
        names = tuple(lp.row_names), tuple(lp.column_names), tuple(lp.clock.labels)
        timing = lp.clock.weights.tobytes(), meaning.energy_weights.tobytes(), lp.clock.irregularity
        key = constraints, names, roles, timing, tuple(meaning.first_levels.items())
        if key not in self._structures:
            pattern = self._pattern(lp, meaning)
            self._structures[key] = Structure(constraints, names[0], names[1], lp.clock, pattern)
        cost = Packed.of(lp.cost)
        cost = self._packed.setdefault(cost, cost)
        squares = None if lp.squares is None else Packed.of(lp.squares)
        return Build(self._structures[key], cost, squares, lp.constant, meaning, levers, _checksum(lp, meaning))

    def _pattern(self, lp: LabelledLP, meaning: Meaning) -> Pattern | str:
        try:
            pattern = find_pattern(lp, {lp.row_names[kind] for kind in meaning.demand_balances}, meaning.first_levels)
        except Irregular as irregular:
            return str(irregular)
        pattern.share_series(lambda series: self._series.setdefault(hashlib.sha256(series.tobytes()).digest(), series))
        return pattern


def normalised(lp: LabelledLP) -> LabelledLP:
    """Return an LP with its rows and columns in the order, and with the steps, that a build needs."""
    if not (lp.constraints.columns.step >= 0).any() or not len(lp.constraints.row_lower):
        raise InputError("the model has no variable that is indexed by time, or has no constraint.")
    return aligned(without_named_losses(lp.sorted()))


def _checksum(lp: LabelledLP, meaning: Meaning) -> str:
    constraints = lp.constraints
    is_settled = np.array([name.component != meaning.arbitrary_rows for name in lp.row_names])
    rows = np.flatnonzero(is_settled[constraints.rows.kind])
    matrix = constraints.matrix if is_settled.all() else constraints.matrix[rows]
    cells = {name: sorted(output.terms.items()) for name, output in meaning.outputs.items()}
    existing = [np.array(list(output.constants.values()), float) for output in meaning.outputs.values()]
    return checksum(
        *(matrix.data, matrix.indices, matrix.indptr, constraints.row_lower[rows], constraints.row_upper[rows]),
        *(constraints.lower, constraints.upper, constraints.integer, lp.cost, np.array([lp.constant])),
        *(constraints.rows.step[rows], lp.clock.weights, meaning.energy_weights, *existing),
        "" if lp.squares is None else lp.squares,
        json.dumps([lp.column_names, lp.clock.labels, cells, meaning.checksum]),
    )


def scenario_key(parameters: Parameters, without: Sequence[str] = ()) -> str:
    """Return the values of a scenario as text, but for some parameters."""
    values = {name: _plain(value) for name, value in parameters if name not in without and value not in ({}, None)}
    return json.dumps(values, sort_keys=True, default=str, ensure_ascii=False)


def _plain(value: object) -> object:
    """A store holds 2 and 2.0 as one value."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


class Scenario(NamedTuple):
    """A build, and the factors and limits that act on it through its levers."""

    build: Build
    cost_factor: Mapping[str, float] = {}
    marginal_cost_factor: Mapping[str, float] = {}
    limit: Mapping[str, float] = {}


@dataclass(frozen=True, eq=False)
class Builds:
    """The builds for one value of the timeline parameters.

    Attributes:
        by_key: By `scenario_key`, without the levers if the build has them. The first is that of [model].
        structural_parameters: Scenarios that agree on these have equal constraints.
    """

    by_key: Mapping[str, Build]
    lever_names: Sequence[str] = ()
    structural_parameters: frozenset[str] = field(default_factory=frozenset)

    @property
    def base(self) -> Build:
        """The build with the values of the study's [model] table."""
        return next(iter(self.by_key.values()))

    def scenario(self, parameters: Parameters) -> Scenario:
        """Return the LP of a scenario of the study."""
        own = self.by_key.get(scenario_key(parameters))
        if own is not None and own.levers is None:
            return Scenario(own)
        shared = self.by_key.get(scenario_key(parameters, self.lever_names))
        if shared is None or shared.levers is None:
            raise InputError(f"The scenario {scenario_key(parameters)} is not one of this study's. Add it again.")
        levers = shared.levers
        targets = zip(self.lever_names, (levers.investment, levers.marginal, levers.limits), strict=True)
        return Scenario(shared, *(by_name(lever, getattr(parameters, lever), names) for lever, names in targets))
