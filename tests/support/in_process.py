"""Run a study in the test's own process, with the real planner, stages, solver and store, but without Dask."""

from repsweep import Study, open_results
from repsweep.jobs.run_state import RunState
from repsweep.store.writer import Store
from repsweep.sweep.debug import Debugger
from repsweep.sweep.planning.case_graph import CaseGraph
from repsweep.sweep.planning.plan import make_plan
from repsweep.sweep.worker import CaseSolver


def run_here(study, folder):
    plan = make_plan(study if isinstance(study, Study) else Study.from_file(study), folder)
    folder.mkdir(parents=True, exist_ok=True)
    store, graph = Store(folder, plan.layout), CaseGraph(plan)
    state, solver, timeline = RunState(graph, store), CaseSolver(plan.run_context), None
    while group := state.ready_queue.first():
        if graph.columns[group.column] is not timeline:
            solver.use(timeline := graph.columns[group.column])
        for key in state.ready_queue.take(group):
            state.settle(key, solver.solve(graph.case(key, store.cell)), 0, 0)
    store.flush()
    return open_results(folder)


def solve_all(study):
    """The results of every case in the plan's order, with no store either."""
    graph = CaseGraph(make_plan(study))
    debugger = Debugger(graph)
    return [debugger.solve(key).results for key in graph.cases()]
