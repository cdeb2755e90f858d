"""What a stage must say. A stage is one kind of case, such as a re-dispatch.

Its cases form a table in the store: mostly a row for each scenario, and a column for each timeline.
The methods of `Stage` stand in the order in which they are called.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from repsweep.model.base import Model
from repsweep.model.compiled import OutputValues
from repsweep.store.layout import Fixed, Layout, StageLayout
from repsweep.sweep.case import CaseKey
from repsweep.sweep.context import ModelInfo, PlannedTimeline
from repsweep.sweep.selections import Selections
from repsweep.sweep.stages.workspace import Workspace
from repsweep.sweep.study.ensemble import Ensemble
from repsweep.sweep.study.faults import Faults, Table

CaseInputs = TypeVar("CaseInputs")
Settings = TypeVar("Settings", bound=Table)

Results = Mapping[str, float | np.ndarray | OutputValues]
"""What a solved case stores, by the names of its stage's arrays."""

Cells = tuple[np.ndarray, ...]
"""Some of a stage's cases, as an index into its table. Make one with `grid` or `cells_at`."""

Revision = tuple[str, int | tuple[int, int], ArrayLike]
"""New values for part of an array that belongs to no case: its name, the index, and the values."""


def grid(rows: Sequence[int], columns: Sequence[int]) -> Cells:
    """Return the cells of every one of some rows in every one of some columns."""
    return np.ix_(np.array(rows, int), np.array(columns, int))


def cells_at(positions: Iterable[tuple[int, int]]) -> Cells:
    """Return the cells at some pairs of row and column."""
    return tuple(np.array(list(positions), int).reshape(-1, 2).T)


@dataclass(frozen=True)
class PlanContext:
    """A study, placed in its run. Scenarios and timelines are known by their position in the store.

    Attributes:
        tables: The stages' tables that the study has, checked, by name.
        ensemble: All scenarios of the store, those of earlier studies included.
        scenarios, timelines: This study's.
        stored: The layout of the run's store, if it has one already.
        layout: The layout that the store is to have. It gains each stage's arrays as that stage is planned.
    """

    model: type[Model]
    info: ModelInfo
    tables: Mapping[str, Table]
    ensemble: Ensemble
    scenarios: list[int]
    timelines: dict[int, PlannedTimeline]
    selections: Selections
    stored: Layout | None
    layout: Layout

    @property
    def benchmarks(self) -> list[int]:
        """The study's timelines at full resolution: one for each weather year or other variant of the data."""
        return [position for position, timeline in self.timelines.items() if timeline.is_benchmark]

    def benchmark_of(self, timeline: int) -> int:
        """Return the benchmark that has the same data as a timeline. The study must have one."""
        variant = self.timelines[timeline].spec.variant
        return next(position for position in self.benchmarks if self.timelines[position].spec.variant == variant)


@dataclass(frozen=True)
class StagePlan:
    """A stage's part of the store.

    Attributes:
        layout: The two dimensions of its table, and the results of each case.
        cells: The cases that the study asks for.
        arrays: What is known before any solve, such as the labels of a new dimension.
        attrs: Attributes for the store.
        binding_attrs: Attributes that results depend on. A resume with another value is refused.
        notices: What the user should know, though it is no fault.
    """

    layout: StageLayout
    cells: Cells
    arrays: Mapping[str, Fixed] = field(default_factory=dict)
    attrs: Mapping[str, str | float] = field(default_factory=dict)
    binding_attrs: Mapping[str, str | float] = field(default_factory=dict)
    notices: Sequence[str] = ()


class StoredResults:
    """Reads the results of cases that have ended. Those of a failed case are NaN.

    Args:
        layout: The store's layout.
        read: Gives one case's values, by stage, cell and the array's name.
    """

    def __init__(self, layout: Layout, read: Callable[[str, tuple[int, int], str], ArrayLike]) -> None:
        self._layout = layout
        self._read = read

    def array(self, key: CaseKey, name: str) -> np.ndarray:
        """Return a copy of one result, in the shape that the store gives it."""
        return np.array(self._read(key.stage, key.cell, name), float)

    def number(self, key: CaseKey, name: str) -> float:
        """Return a result that has no dimension."""
        return float(self.array(key, name))

    def by_label(self, key: CaseKey, name: str) -> dict[str, float]:
        """Return a result that has one dimension, by its labels."""
        (dim,) = self._layout.stages[key.stage].results[name].dims
        return dict(zip(self._layout.labels(dim), self.array(key, name).tolist(), strict=True))


class FollowUp(NamedTuple):
    """What a result changes in the run.

    Attributes:
        dropped: The cases that are no longer needed.
        revisions: What the store must now say, in the order of writing.
        timelines: The timelines whose periods are now known, by position.
    """

    dropped: Sequence[CaseKey] = ()
    revisions: Sequence[Revision] = ()
    timelines: Mapping[int, PlannedTimeline] = {}


class Stage(ABC, Generic[CaseInputs]):
    """One kind of case. A subclass needs `name`, `plan`, `inputs` and `solve`; the rest have defaults.

    The type argument is the class of a case's inputs, such as `Stage[RedispatchInputs]`.

    Attributes:
        name: Its name in the store, which goes before that of its status, its solve time and the like.
        table: The name of its table in the study file, if it has one. It is planned only for studies with that table.
        schema: The keys of that table.
        needs_benchmark: Whether its table is refused in a study that does not solve the benchmark.
        on_full_series: Whether its cases run on the full series of their timeline's data, not on that timeline.
        needs_model: Whether a worker compiles the model before the case's time limit starts to run.
        is_main: Whether these are the study's own cases. A few go early, and the forecast of others leans on them.
        goes_first: Whether its cases are solved before all others, as many wait for them.
        is_optional: Whether the cases that wait for one of these still run if it fails.
    """

    name: ClassVar[str]
    table: ClassVar[str] = ""
    schema: ClassVar[type[Table]] = Table
    needs_benchmark: ClassVar[bool] = False
    on_full_series: ClassVar[bool] = False
    needs_model: ClassVar[bool] = True
    is_main: ClassVar[bool] = False
    goes_first: ClassVar[bool] = False
    is_optional: ClassVar[bool] = False

    # The reader of the study file calls this.

    @classmethod
    def read_table(cls, table: dict[str, object], faults: Faults) -> Table | None:
        """Check the stage's table. Return its settings, or note its faults and return None."""
        return faults.check(f"[{cls.table}]", cls.schema, table)

    # The planner calls these, before anything is solved or written.

    def __init__(self, context: PlanContext) -> None:
        self.context = context

    @classmethod
    def place(cls) -> str:
        """Return the place in the study file that a fault in `plan` is reported at."""
        return f"[{cls.table or 'model'}]"

    def settings(self, schema: type[Settings]) -> Settings:
        """Return the values of the stage's table. Pass its `schema`, which gives them their type."""
        settings = self.context.tables[self.table]
        assert isinstance(settings, schema)
        return settings

    @abstractmethod
    def plan(self) -> StagePlan | None:
        """Return the stage's cases and arrays, or None if the run has none.

        Raises:
            InputError: The study or its model does not allow them.
        """

    # The driver calls these, as the run goes on.

    def timeline_of(self, column: int) -> int:
        """Return the timeline that a column's cases are solved on. By default the columns are the timelines."""
        return column

    def scenario_of(self, key: CaseKey) -> int | None:
        """Return a case's scenario, or None if it serves all of them. By default the rows are the scenarios."""
        return key.row

    def fixes_capacities(self, column: int) -> bool:
        """Return whether a column's cases only operate a design. This informs the forecast and `check`, no more."""
        return False

    def dependencies(self, key: CaseKey) -> list[CaseKey]:
        """Return the cases that must have ended before this one starts. If one fails, this one is skipped."""
        return []

    def awaited_by_timeline(self, timeline: int) -> list[CaseKey]:
        """Return those of this stage's cases that must have ended before a timeline has its periods."""
        return []

    @abstractmethod
    def inputs(self, key: CaseKey, results: StoredResults) -> CaseInputs:
        """Return what a worker needs to solve a case, apart from its scenario and its timeline."""

    # A worker calls this, in another process. It has no `self`: what it needs must be in the inputs.

    @staticmethod
    @abstractmethod
    def solve(workspace: Workspace, inputs: CaseInputs) -> Results:
        """Solve a case, and return what it stores.

        Raises:
            CaseFailed: It has no result. `workspace.solve` raises this for a problem without an optimum.
        """

    # The driver calls this when a case has been solved, and again for each solved case when a run resumes.

    def follow_up(self, key: CaseKey, results: StoredResults) -> FollowUp | None:
        """Return what a case's result changes in the run, if anything."""
        return None
