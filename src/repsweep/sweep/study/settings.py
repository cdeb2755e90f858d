"""The tables of a study that say what else to solve, how, and where."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field

from repsweep.solver.problem import SolverName
from repsweep.sweep.study.faults import Faults, Table
from repsweep.sweep.study.site import SlurmSettings


class BenchmarkSettings(Table):
    """[benchmark]"""

    solve: bool = True


class SolverSettings(Table):
    """[solver]"""

    name: SolverName = "auto"
    time_limit: Annotated[float, Field(gt=0)] | None = None
    max_tokens: Annotated[int, Field(ge=1)] | None = None


class RedispatchSettings(Table):
    """[redispatch]. Its other keys are options of timelines, gathered in `timelines`."""

    voll: Annotated[float, Field(gt=0)] = 10_000.0
    timelines: dict[str, list[Any]]


class NearOptimalSettings(Table):
    """[near_optimal]"""

    slack: Annotated[float, Field(gt=0, lt=1)] = 0.01
    quantities: Annotated[list[str], Field(min_length=1)] | None = None
    regional: bool = False
    scenarios: Literal["all"] | Annotated[list[dict[str, Any]], Field(min_length=1)] | None = None


class Settings(NamedTuple):
    """Each of those tables. The last three are None unless the study has them."""

    benchmark: BenchmarkSettings
    solver: SolverSettings
    redispatch: RedispatchSettings | None = None
    near_optimal: NearOptimalSettings | None = None
    slurm: SlurmSettings | None = None


_SCHEMAS = (BenchmarkSettings, SolverSettings, RedispatchSettings, NearOptimalSettings, SlurmSettings)


def read_settings(tables: Mapping[str, Any], faults: Faults) -> Settings | None:
    """The settings, or None if they have faults."""
    found: dict[str, Any] = {}
    for name, schema in zip(Settings._fields, _SCHEMAS, strict=True):
        if name in tables or name not in Settings._field_defaults:
            table = faults.table(f"[{name}]", tables.get(name, {}))
            if schema is RedispatchSettings:
                options = {
                    key: faults.values(f"[{name}] {key}", table.pop(key)) for key in list(table) if key != "voll"
                }
                table["timelines"] = options
            found[name] = faults.check(f"[{name}]", schema, table)
    for name in ("redispatch", "near_optimal"):
        if name in found and found["benchmark"] and not found["benchmark"].solve:
            faults.add(
                f"[{name}]",
                "it compares with the benchmark. Set solve = true under [benchmark], or remove it.",
            )
    return None if None in found.values() else Settings(**found)
