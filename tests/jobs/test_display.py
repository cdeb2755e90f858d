import pytest

from repsweep.jobs.display import Display


@pytest.mark.parametrize(
    ("counts", "slots", "n_notes"),
    [({"pending": 4}, 1, 1), ({"pending": 4}, 0, 0), ({"pending": 3, "optimal": 1}, 1, 0)],
)
def test_a_slow_start_is_explained_once_if_workers_have_finished_nothing(capsys, counts, slots, n_notes):
    with Display().watching("") as show:
        for seconds in (1, 12, 30):
            show({"counts": counts, "slots": slots, "elapsed_seconds": seconds, "seconds_left": None, "fraction": 0})
    assert capsys.readouterr().err.count("the solver is being compiled") == n_notes
