from support.stores import europe_plan

from repsweep.jobs.ready_queue import ReadyQueue
from repsweep.sweep.planning.case_graph import CaseGraph
from repsweep.sweep.planning.forecast import Forecast


def test_a_coarse_envelope_then_the_benchmarks_then_ever_shorter_cases(tmp_path):
    plan = europe_plan(tmp_path, aggregation={"method": "ward", "n_periods": range(1, 101)})
    graph = CaseGraph(plan)
    queue = ReadyQueue(graph, Forecast(graph))
    for key in graph.cases():
        queue.add(key)
    order = []
    while queue:
        order += [plan.layout.labels("n_periods")[key.column] for key in queue.take(queue.choose(None, bool, 0))]
    ladder, rest = order[: order.index(0)], order[order.index(0) + 1 :]
    assert 5 <= len(ladder) <= 10
    assert (ladder == sorted(ladder), ladder[0], ladder[-1] > 50) == (True, 1, True)
    assert rest == sorted(set(range(1, 101)) - set(ladder), reverse=True)
