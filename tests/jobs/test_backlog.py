from support.stores import europe_plan

from repsweep.jobs.backlog import Backlog
from repsweep.sweep.scheduling.agenda import Agenda
from repsweep.sweep.scheduling.forecast import Forecast


def test_a_coarse_envelope_then_the_benchmarks_then_ever_shorter_cases(tmp_path):
    plan = europe_plan(tmp_path, aggregation={"method": "ward", "n_periods": range(1, 101)})
    agenda = Agenda(plan)
    backlog = Backlog(agenda, Forecast(agenda))
    for key in agenda.cases():
        backlog.add(key)
    order = []
    while backlog:
        order += [plan.layout.labels("n_periods")[key.column] for key in backlog.take(backlog.choose(None, bool, 0))]
    ladder, rest = order[: order.index(0)], order[order.index(0) + 1 :]
    assert 5 <= len(ladder) <= 10
    assert (ladder == sorted(ladder), ladder[0], ladder[-1] > 50) == (True, 1, True)
    assert rest == sorted(set(range(1, 101)) - set(ladder), reverse=True)
