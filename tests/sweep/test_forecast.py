import numpy as np
import pytest
from support.stores import europe_plan

from repsweep.status import Status
from repsweep.sweep.case import CaseKey, Outcome
from repsweep.sweep.planning.case_graph import CaseGraph
from repsweep.sweep.planning.forecast import Forecast
from repsweep.sweep.stages.optimise import Optimise

MAIN = Optimise.name


@pytest.mark.parametrize("pace", [1 / 3, 3])
def test_a_run_resumed_on_another_machine_learns_its_pace(tmp_path, pace):
    plan = europe_plan(tmp_path, aggregation={"method": "ward", "n_periods": [10, 20, 40]})
    columns = [(MAIN, plan.layout.labels("n_periods").index(days)) for days in (10, 20, 40)]
    before = np.array([30.0, 90.0, 120.0])
    seconds = np.full((1, 4), np.nan)
    seconds[0, [at for _, at in columns]] = before
    forecast = Forecast(CaseGraph(plan))
    stored = {"status": np.full((1, 4), Status.OPTIMAL), "solve_seconds": seconds, "peak_memory_mb": np.ones((1, 4))}
    forecast.recall(MAIN, stored)
    assert [forecast.seconds(column) for column in columns] == pytest.approx(before, rel=0.01)

    forecast.observe(CaseKey(MAIN, 0, columns[1][1]), Outcome(Status.OPTIMAL, solve_seconds=pace * before[1]))
    forecast.refresh()
    assert [forecast.seconds(column) for column in columns] == pytest.approx(pace * before, rel=0.01)


def test_slow_cases_with_linked_storage_say_nothing_of_the_benchmark(tmp_path):
    plan = europe_plan(tmp_path, aggregation={"method": "ward", "n_periods": 50, "storage": ["cyclic", "linked"]})
    cyclic, linked, benchmark = CaseGraph(plan).columns
    forecast = Forecast(CaseGraph(plan))
    before = forecast.seconds(benchmark)
    for column, pace in ((cyclic, 2), (linked, 20)):
        outcome = Outcome(Status.OPTIMAL, solve_seconds=pace * Forecast(CaseGraph(plan)).seconds(column))
        forecast.observe(CaseKey(MAIN, 0, column[1]), outcome)
    forecast.refresh()
    assert forecast.seconds(benchmark) == pytest.approx(2 * before)
