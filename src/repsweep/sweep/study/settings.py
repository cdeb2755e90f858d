"""The tables of a study that say what else to solve, how, and where."""

from collections.abc import Mapping
from typing import Annotated, NamedTuple

from pydantic import Field

from repsweep.solver.problem import SolverName
from repsweep.sweep.stages import STAGES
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


class Settings(NamedTuple):
    """Those tables, checked.

    Attributes:
        slurm: None unless the study has that table.
        stage_tables: The stages' own tables that the study has, such as [redispatch], by name.
    """

    benchmark: BenchmarkSettings
    solver: SolverSettings
    slurm: SlurmSettings | None
    stage_tables: dict[str, Table]


def settings_schemas() -> dict[str, type[Table]]:
    """Return the keys of each table that `read_settings` reads, by the table's name."""
    of_stages = {stage.table: stage.schema for stage in STAGES if stage.table}
    return {"benchmark": BenchmarkSettings, "solver": SolverSettings, **of_stages, "slurm": SlurmSettings}


def read_settings(tables: Mapping[str, object], faults: Faults) -> Settings | None:
    """Check a study's settings. If they have faults, note those; the result is then None or incomplete."""

    def table(name: str) -> dict[str, object]:
        return faults.table(f"[{name}]", tables.get(name, {}))

    benchmark = faults.check("[benchmark]", BenchmarkSettings, table("benchmark"))
    solver = faults.check("[solver]", SolverSettings, table("solver"))
    stage_tables = {}
    for stage in STAGES:
        if not stage.table or stage.table not in tables:
            continue
        settings = stage.read_table(table(stage.table), faults)
        if settings is not None:
            stage_tables[stage.table] = settings
        if stage.needs_benchmark and benchmark is not None and not benchmark.solve:
            remedy = "Set solve = true under [benchmark], or remove it."
            faults.add(f"[{stage.table}]", f"it compares with the benchmark. {remedy}")
    slurm = faults.check("[slurm]", SlurmSettings, table("slurm")) if "slurm" in tables else None
    if benchmark is None or solver is None:
        return None
    return Settings(benchmark, solver, slurm, stage_tables)
