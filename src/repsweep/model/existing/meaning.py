"""What the rows and columns of an LP mean to a study: its capacities, demand balances, policies and outputs."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from repsweep.errors import InputError, suggest
from repsweep.model.base import Quantity
from repsweep.model.capacities import find_capacities
from repsweep.model.existing.labelled import LabelledLP, Name

Key = tuple[str, ...]


class LinearOutput(NamedTuple):
    """An output whose cells are sums over kinds of column, so that it holds on any timeline.

    Attributes:
        terms: For each cell, a factor for each of some kinds.
        constants: For each cell, what it has besides, such as a capacity that exists already.
        of: What a kind adds. "amount" is a capacity's value, or the energy of a column with steps. "cost" is its cost.
    """

    dims: tuple[str, ...]
    unit: str
    terms: Mapping[Key, Mapping[int, float]]
    constants: Mapping[Key, float] = {}
    of: Literal["amount", "cost"] = "amount"


class Limit(NamedTuple):
    """A global constraint: its kind of row, and the constant that it was written with."""

    kind: int
    constant: float


@dataclass(frozen=True)
class Levers:
    """How a scenario acts on a network's LP, where that needs no new one.

    Attributes:
        investment, marginal: For each carrier, the share of the cost of some kinds of column that its factor acts on.
    """

    investment: Mapping[str, Mapping[int, float]] = field(default_factory=dict)
    marginal: Mapping[str, Mapping[int, float]] = field(default_factory=dict)
    limits: Mapping[str, Limit] = field(default_factory=dict)


@dataclass(frozen=True)
class Meaning:
    """All that is known of a sorted LP besides its numbers.

    Attributes:
        design: The kind of each column that is held when a design is operated, by its name.
        demand_balances, policy_limits: Kinds of row.
        energy_weights: For each step, the hours that it counts for in sums of energy.
        tied: The kinds of capacity that a row without a step ties to others. They matter even if they cost nothing.
        first_levels: The level of some stores before the first step.
        series_names: What to call the series in a constraint, if not by the constraint's name.
        coordinates: Each region's longitude and latitude.
        why_not_operable: Why a fixed design cannot be operated with lost load, if it cannot.
        arbitrary_rows: A constraint that the tool writes in another form in each process.
        checksum: Stands for those rows in the LP's checksum.
    """

    design: Mapping[str, int]
    demand_balances: frozenset[int]
    policy_limits: frozenset[int]
    outputs: Mapping[str, LinearOutput]
    quantities: Sequence[Quantity]
    energy_weights: np.ndarray
    tied: frozenset[int]
    first_levels: Mapping[Name, float] = field(default_factory=dict)
    series_names: Mapping[str, str] = field(default_factory=dict)
    coordinates: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    notices: Sequence[str] = ()
    why_not_operable: str = ""
    arbitrary_rows: str = ""
    checksum: str = ""


def with_named_rows(
    meaning: Meaning, lp: LabelledLP, demand_balances: Sequence[str] | None, policy_limits: Sequence[str] | None
) -> Meaning:
    """Return a meaning with the demand balances and the policy limits that the study names, where it does."""
    if demand_balances is not None:
        meaning = replace(meaning, demand_balances=_kinds_named(lp, "demand_balances", demand_balances, True))
    if policy_limits is not None:
        meaning = replace(meaning, policy_limits=_kinds_named(lp, "policy_limits", policy_limits, False))
    return meaning


def _kinds_named(lp: LabelledLP, key: str, names: Sequence[str], with_steps: bool) -> frozenset[int]:
    """Return the kinds of row that the study names under a key, by their constraint or by their full names."""
    has_steps = np.bincount(lp.constraints.rows.kind, lp.constraints.rows.step >= 0) > 0
    fitting = {kind: name for kind, name in enumerate(lp.row_names) if has_steps[kind] == with_steps}
    found: set[int] = set()
    for wanted in names:
        matches = {kind for kind, name in fitting.items() if wanted in (name.component, str(name))}
        if not matches:
            known = {str(name) if "[" in wanted else name.component for name in fitting.values()}
            where = "with a row in each step" if with_steps else "outside the steps"
            raise InputError(f"{key}: the model has no constraint {wanted!r} {where}. {suggest(wanted, known)}")
        found |= matches
    return frozenset(found)


class TimelessColumns:
    """The columns that belong to no step, sorted by their part in the model. Each is known by its kind.

    Attributes:
        capacities: Those that many steps use.
        design: The capacities, and the columns that are tied to them and not to the operation.
        tied: Those that share a row without a step with another column.
        twins: For each capacity, the columns that equations of two make the same thing, itself among them.
    """

    def __init__(self, lp: LabelledLP) -> None:
        constraints = lp.constraints
        columns = np.flatnonzero(constraints.columns.step < 0)
        kinds = constraints.columns.kind[columns]
        pattern = (constraints.matrix != 0).astype(np.float32)
        is_design = np.isin(columns, find_capacities(constraints, pattern, columns).capacities)

        entries = pattern[:, columns].tocoo()
        step = constraints.rows.step[entries.row]
        uses = np.unique(entries.col[step >= 0].astype(int) * len(lp.clock) + step[step >= 0]) // len(lp.clock)
        n_steps_used = np.bincount(uses, minlength=len(columns))
        is_capacity = is_design & (n_steps_used >= min(2, len(lp.clock)))
        # A level before the first step is used once, and is part of the operation.
        is_design &= is_capacity | (n_steps_used == 0)
        self.capacities: list[int] = kinds[is_capacity].tolist()
        self.design: list[int] = kinds[is_design].tolist()

        rows = np.flatnonzero(constraints.rows.step < 0)
        n_terms, timeless = np.diff(pattern.indptr)[rows], pattern[rows][:, columns]
        self.tied = frozenset(kinds[timeless.T @ (n_terms > 1) > 0].tolist())
        is_pair = (
            (n_terms == 2) & (constraints.row_lower == constraints.row_upper)[rows] & (timeless @ is_capacity == 1)
        )
        pairs = timeless[is_pair & (timeless @ is_design == 2)]
        group = connected_components(pairs.T @ pairs, directed=False)[1] if len(columns) else np.zeros(0, int)
        n_capacities = np.bincount(group, is_capacity)
        self.twins = {
            kinds.item(at): kinds[group == group[at]].tolist() if n_capacities[group[at]] == 1 else [kinds.item(at)]
            for at in np.flatnonzero(is_capacity)
        }


def by_name(lp: LabelledLP, kinds: Collection[int]) -> dict[str, int]:
    """Return some kinds of column by their names."""
    named = {str(lp.column_names[kind]): kind for kind in kinds}
    if len(named) < len(kinds):
        twice = next(lp.column_names[kind] for kind in kinds if named[str(lp.column_names[kind])] != kind)
        raise InputError(f"two variables are both called {twice}. Give the members of its index names of their own.")
    return named


def plain_meaning(lp: LabelledLP) -> Meaning:
    """Return the meaning of a Pyomo or linopy model."""
    columns = TimelessColumns(lp)
    capacities = by_name(lp, columns.capacities)
    sizes: dict[Key, dict[int, float]] = {(name,): {kind: 1.0} for name, kind in capacities.items()}
    costs: dict[Key, dict[int, float]] = {
        (name,): dict.fromkeys(columns.twins[kind], 1.0) for name, kind in capacities.items()
    }
    outputs = {
        "capacity": LinearOutput(("technology",), "", sizes),
        "capacity_cost": LinearOutput(("technology",), "", costs, of="cost"),
    }
    notice = "The model maximises its objective, so `cost` is the negative of that."
    return Meaning(
        design=by_name(lp, columns.design),
        demand_balances=frozenset(),
        policy_limits=frozenset(),
        outputs=outputs if capacities else {},
        quantities=[Quantity(name, technology=name) for name in capacities],
        energy_weights=lp.clock.weights,
        tied=columns.tied,
        notices=[notice] if lp.maximises else [],
    )
