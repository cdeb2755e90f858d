"""`repsweep.optimize`: solve another tool's model with repsweep's solver, and write the results back into it."""

import inspect
import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import psutil

from repsweep.errors import InputError, suggest
from repsweep.model.existing.conflicts import explain_infeasible
from repsweep.model.existing.labelled import LabelledLP
from repsweep.model.existing.reading.linopy_model import beyond_linear, read_linopy, write_linopy
from repsweep.model.existing.reading.network import ExtraFunctionality, create_model, warning_of_limits
from repsweep.model.existing.tools import MODELS, tool_of
from repsweep.solver.problem import CONTINUOUS_ONLY, SolverName
from repsweep.solver.solve import Solution, Solver
from repsweep.status import Status

if TYPE_CHECKING:
    import linopy
    import pypsa

logger = logging.getLogger(__name__)

_WORDS = {
    Status.OPTIMAL: ("ok", "optimal"),
    Status.INFEASIBLE: ("warning", "infeasible"),
    Status.UNBOUNDED: ("warning", "unbounded"),
    Status.TIME_LIMIT: ("warning", "time_limit"),
}
_FAILED = "error", "internal_solver_error"


def optimize(
    model: Any,
    snapshots: Sequence[Any] | None = None,
    *,
    extra_functionality: ExtraFunctionality | None = None,
    solver_name: SolverName = "auto",
    time_limit: float | None = None,
    threads: int | None = None,
    **options: Any,
) -> tuple[str, str]:
    """Solve a PyPSA network in place of `n.optimize()`, or a linopy or Pyomo model, and store the results in it.

    Args:
        model: A `pypsa.Network`, a `linopy.Model`, or a Pyomo model with one objective.
        snapshots, extra_functionality: For a network, as in `n.optimize`.
        solver_name: "auto" starts with the built-in solver, and falls back on others.
        time_limit: In seconds.
        threads: By default one for each core.
        options: For a network, `assign_all_duals` and the arguments of `n.optimize.create_model`, such as
            `transmission_losses`. `include_objective_constant` is False unless it is given.

    Returns:
        PyPSA's status and termination condition, such as ("ok", "optimal") or ("warning", "infeasible").
        Results are stored only with "ok".

    Raises:
        InputError: The object is no model, or it is a Pyomo model that is not linear.
    """
    tool = tool_of(model)
    if tool is None:
        raise InputError(f"repsweep.optimize takes {MODELS}, not {type(model).__name__}.")
    if solver_name not in get_args(SolverName):
        raise InputError(f"There is no solver {solver_name!r}. {suggest(str(solver_name), get_args(SolverName))}")
    solve = _Solve(solver_name, time_limit or np.inf, threads or psutil.cpu_count(logical=False) or 1)
    if tool == "pypsa":
        return _optimize_network(model, extra_functionality, {"snapshots": snapshots, **options}, solve)
    if options or snapshots is not None or extra_functionality is not None:
        raise InputError("For a linopy or Pyomo model, give no more than solver_name, time_limit and threads.")
    return _optimize_linopy(model, "", solve) if tool == "linopy" else _optimize_pyomo(model, solve)


class _Solve:
    """Solves an LP with the user's settings, and says why if there is no optimum."""

    def __init__(self, solver_name: SolverName, time_limit: float, threads: int) -> None:
        self.solver_name, self.time_limit, self._threads = solver_name, time_limit, threads

    def __call__(self, lp: LabelledLP) -> Solution:
        solution = Solver(lp.constraints, self.solver_name).solve(lp.cost, self.time_limit, lambda: self._threads)
        if solution.status == Status.INFEASIBLE:
            kinds = [kind for kind, name in enumerate(lp.row_names) if name.component.endswith("nodal_balance")]
            balances = np.flatnonzero(np.isin(lp.constraints.rows.kind, kinds))
            logger.warning("The model is infeasible. %s", explain_infeasible(lp.constraints, lp.row_name, balances))
        elif solution.status != Status.OPTIMAL:
            logger.warning("The solve ended as %s. %s", solution.status.label, solution.message)
        return solution


def _optimize_network(
    network: "pypsa.Network", extra_functionality: ExtraFunctionality | None, options: dict[str, Any], solve: _Solve
) -> tuple[str, str]:
    known = {*inspect.signature(network.optimize.create_model).parameters, "assign_all_duals"}
    known -= {"kwargs", "consistency_check"}
    unknown = sorted(options.keys() - known)
    if unknown:
        raise InputError(f"repsweep.optimize has no argument {unknown[0]!r}. {suggest(unknown[0], known)}")
    assign_all_duals = options.pop("assign_all_duals", False)
    model = create_model(network, extra_functionality, options)
    for warning in warning_of_limits(network):
        logger.warning(warning)
    status, condition = _optimize_linopy(model, "snapshot", solve)
    if status == "ok":
        network.optimize.assign_solution()
        network.optimize.assign_duals(assign_all_duals)
        network.optimize.post_processing()
    return status, condition


def _optimize_linopy(model: "linopy.Model", time: str, solve: _Solve) -> tuple[str, str]:
    unsupported = "quadratic costs" if model.is_quadratic else beyond_linear(model)
    if unsupported:
        if solve.solver_name in CONTINUOUS_ONLY:
            raise InputError(f"The model has {unsupported}. Use solver_name 'auto', 'highs' or 'gurobi'.")
        name, limit = ("gurobi", "TimeLimit") if solve.solver_name == "gurobi" else ("highs", "time_limit")
        logger.info("The model has %s, so linopy passes it to %s", unsupported, name)
        limits: dict[str, Any] = {limit: float(solve.time_limit)} if np.isfinite(solve.time_limit) else {}
        return model.solve(solver_name=name, reformulate_sos="auto", **limits)
    solution = solve(read_linopy(model, time, must_tell_time=False))
    return write_linopy(model, _WORDS.get(solution.status, _FAILED)[1], solution.x, solution.y)


def _optimize_pyomo(m: Any, solve: _Solve) -> tuple[str, str]:
    from repsweep.model.existing.reading.pyomo_model import read_pyomo, write_pyomo

    model = read_pyomo(m, must_tell_time=False)
    solution = solve(model.lp)
    if solution.x is not None:
        write_pyomo(m, model, solution.x, solution.y)
    return _WORDS.get(solution.status, _FAILED)
