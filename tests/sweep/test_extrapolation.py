"""From made-up trial solves, whose growth is known, to every column of a study."""

import numpy as np
import pytest
from support.stores import europe_plan

from repsweep.sweep.planning.case_graph import CaseGraph
from repsweep.sweep.planning.extrapolation import Basis, Growth, Measurement, estimate_columns
from repsweep.sweep.planning.outlook import Outlook
from repsweep.sweep.planning.trial_timelines import TrialTimelines
from repsweep.sweep.stages.trial import Timing


def trial(steps, power=1.4, pace=1e-4, **timing):
    times = {"build": 0.1 + steps / 1e3, "setup": steps / 1e4, "solve": pace * steps**power}
    usual = times | {"operation": 1e-5 * steps**1.2, "iterations": 30, "finished": True}
    return Measurement(steps, Timing(**usual | timing), 250 + 0.1 * steps)


@pytest.fixture(scope="module")
def graph(tmp_path_factory):
    aggregation = [
        {"method": "ward", "n_periods": [1, 10, 50]},
        {"method": "refined", "n_periods": 20, "storage": "linked"},
    ]
    plan = europe_plan(tmp_path_factory.mktemp("study"), aggregation=aggregation, redispatch={"n_periods": 10})
    return CaseGraph(plan)


@pytest.mark.parametrize(
    ("steps", "basis"), [(192, Basis.MEASURED), (300, Basis.INTERPOLATED), (8760, Basis.EXTRAPOLATED)]
)
def test_a_known_growth_is_found(steps, basis):
    growth, true = Growth([trial(48), trial(192), trial(768)], linked=False, entries_per_step=100), trial(steps)
    found = growth.build_seconds, growth.setup_seconds, growth.solve_seconds, growth.operation_seconds
    assert [seconds(steps) for seconds in found] == pytest.approx(true.timing[:4])
    assert (growth.memory_mb(steps), growth.basis(steps)) == (pytest.approx(true.memory_mb), basis)


@pytest.mark.parametrize(("seen", "linked", "used"), [(-1, False, 1.25), (3, False, 1.5), (2, True, 2)])
def test_noise_between_two_trials_is_not_carried_far(seen, linked, used):
    growth = Growth([trial(100, seen, pace=1), trial(400, seen, pace=1)], linked, entries_per_step=100)
    assert growth.solve_seconds(4000) / growth.solve_seconds(400) == pytest.approx(10**used)


def test_a_stopped_trial_counts_by_its_pace_but_is_never_called_measured():
    growth = Growth([trial(10), trial(160, solve=10, iterations=6, finished=False)], linked=True, entries_per_step=100)
    assert (growth.solve_seconds(160), growth.basis(160)) == (pytest.approx(100), Basis.EXTRAPOLATED)
    assert Growth([trial(10, finished=False)], linked=True, entries_per_step=100).basis(10) == Basis.AT_LEAST


def test_the_memory_of_a_single_trial_is_not_taken_to_be_all_for_its_steps():
    assert Growth([trial(100)], linked=False, entries_per_step=100).memory_mb(1100) == pytest.approx(260 + 60)


def test_the_re_dispatches_of_all_designs_count_one_build(graph):
    builds = [line.build_seconds > 0 for line in Outlook(graph).lines({}) if line.column[0] == "redispatch"]
    assert builds == [True, False]


def test_each_kind_of_case_is_made_up_of_the_solves_that_it_takes(graph):
    growths = {
        False: Growth([trial(48), trial(768)], linked=False, entries_per_step=100),
        True: Growth([trial(48, pace=1e-3), trial(192, pace=1e-3)], linked=True, entries_per_step=100),
    }
    seconds = {}
    for column, estimate in estimate_columns(graph, growths).items():
        is_fixed = graph.stage_of[column].fixes_capacities(column[1])
        seconds[column[0], graph.columns[column].n_steps, is_fixed] = estimate.seconds
    year, linked = trial(8760).timing, trial(480, pace=1e-3).timing
    assert seconds["", 8760, False] == pytest.approx(year.solve)
    assert seconds["", 480, False] == pytest.approx(linked.solve)
    assert seconds["redispatch", 8760, False] == pytest.approx(year.setup + year.solve)
    assert seconds["redispatch", 8760, True] == pytest.approx(year.operation)
    assert seconds["probe", 8760, True] == pytest.approx(linked.setup + linked.solve + year.operation)


@pytest.mark.parametrize(
    ("seconds", "memory_mb", "days"),
    [(np.inf, np.inf, [1, 4, 10, 32, 50, 365]), (4, np.inf, [1, 4, 10, 32]), (np.inf, 300, [1, 4, 10, 16])],
)
def test_trials_grow_only_as_far_as_time_and_memory_allow(graph, seconds, memory_mb, days):
    timelines, trials = TrialTimelines(graph, linked=False), []
    while reduction := timelines.choose(trials, seconds, memory_mb):
        trials.append(trial(reduction.n_steps))
        seconds -= sum(trials[-1].timing[:4])
    assert [one.steps / 24 for one in trials] == days
