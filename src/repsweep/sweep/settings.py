"""The tables of a study that say how to solve it."""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from repsweep.solver.problem import SolverName
from repsweep.sweep.faults import Faults


class Table(BaseModel):
    """A table with fixed keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)


class BenchmarkSettings(Table):
    """[benchmark]"""

    solve: bool = True


class SolverSettings(Table):
    """[solver]"""

    name: SolverName = "auto"
    time_limit: Annotated[float, Field(gt=0)] | None = None
    max_tokens: Annotated[int, Field(ge=1)] | None = None


class Settings(NamedTuple):
    """Each of those tables."""

    benchmark: BenchmarkSettings
    solver: SolverSettings


_ALWAYS: dict[str, type[Table]] = {"benchmark": BenchmarkSettings, "solver": SolverSettings}


def read_settings(tables: Mapping[str, Any], faults: Faults) -> Settings | None:
    """The settings, or None if they have faults."""
    found: dict[str, Any] = {
        name: faults.check(f"[{name}]", schema, faults.table(f"[{name}]", tables.get(name, {})))
        for name, schema in _ALWAYS.items()
    }
    return None if None in found.values() else Settings(**found)
