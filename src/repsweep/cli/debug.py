"""The command that looks inside one case."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from repsweep.cli.options import StudyFile, pairs, writing
from repsweep.logs import configure_logging

if TYPE_CHECKING:
    from repsweep.store.layout import Layout
    from repsweep.sweep.case import Outcome
    from repsweep.sweep.stages.workspace import Problem


def debug(
    study_file: StudyFile,
    words: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME=VALUE]...", help="Which case, such as wind_cost=800 n_periods=10."),
    ] = None,
    write: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the case's LP in MPS format.")] = None,
) -> None:
    """Solve one case in this process, and show its sizes, iterations and times. Nothing is stored."""
    import logging

    from repsweep.status import Status
    from repsweep.sweep.debug import Debugger, explain_infeasibility, write_problem
    from repsweep.sweep.planning.case_graph import CaseGraph
    from repsweep.sweep.planning.case_lookup import find_case
    from repsweep.sweep.planning.plan import make_plan
    from repsweep.sweep.study.study import Study

    configure_logging(0, "%(message)s")
    logging.getLogger("repsweep.plugins").setLevel(logging.DEBUG)  # It has the tracebacks of the user's code.
    logging.getLogger("repsweep.sweep.worker").setLevel(logging.WARNING)  # The outcome is printed below.
    graph = CaseGraph(make_plan(Study.from_file(study_file)))
    key = find_case(graph, pairs(words) or {})

    def show(problem: "Problem") -> None:
        if problem.title:
            print(f"{problem.title}:", flush=True)
        if write is not None and len(debugger.problems) == 1:
            with writing(write):
                write_problem(problem, write)
            print(f"Wrote {write}", flush=True)

    debugger = Debugger(graph, show)
    if graph.dependencies(key):
        print("Solving the cases that it waits for.", flush=True)
        debugger.solve_dependencies(key)
    configure_logging(2, "%(message)s")
    outcome = debugger.solve(key)
    configure_logging(0, "%(message)s")

    _print_outcome(outcome, graph.plan.layout, key.stage)
    if write is not None and not debugger.problems:
        print(f"This case poses no LP of the model, so {write} was not written.")
    if outcome.status == Status.INFEASIBLE:
        print(*explain_infeasibility(debugger.problems[-1]), sep="\n")
    raise typer.Exit(int(outcome.status.failed))


def _print_outcome(outcome: "Outcome", layout: "Layout", stage: str) -> None:
    """Print the status, the times, and each result that is one number or has a total for each technology."""
    import numpy as np

    print(f"\nStatus: {outcome.status.label}. {outcome.message}".rstrip())
    print(
        f"Time: {outcome.setup_seconds:.2f} s to set up the solver, {outcome.solve_seconds:.2f} s to solve, "
        f"{outcome.model_seconds:.2f} s for costs and outputs."
    )
    if outcome.status.failed:
        return
    for name, variable in layout.stages[stage].results.items():
        if name not in outcome.results:
            print(f"{name}: this case gave none")
        elif not variable.dims:
            print(f"{name} = {np.asarray(outcome.results[name]).item():,.9g} {_unit(variable.unit)}".rstrip())
        elif name == "capacity" and variable.dims[0] == "technology":
            for technology, values in zip(layout.labels("technology"), np.asarray(outcome.results[name]), strict=True):
                if not np.isnan(values).all():
                    print(f"{name} of {technology} = {np.nansum(values):,.6g} {_unit(variable.unit)}".rstrip())


def _unit(unit: str) -> str:
    return "" if unit == "1" else unit
