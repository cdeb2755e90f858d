"""`repsweep debug`, and -v."""

import re
import subprocess

import highspy
import pytest
from support.studies import COMMAND, toy_study
from typer.testing import CliRunner

from repsweep import InputError
from repsweep.cli.app import app


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs a command in this process."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def test_it_shows_sizes_iterations_and_times_and_stores_nothing(tmp_path, command):
    study = toy_study(tmp_path, ensemble={"price": [100, 200]})
    before = set(tmp_path.iterdir())
    done = command("debug", study, "price=200", "n_periods=2")
    for line in (
        "96 rows, 97 columns, 192 entries",
        "Built Toy on 48 steps in",
        "Status: optimal",
        "capacity of plant = 4 GW",
    ):
        assert line in done.output
    assert float(re.search(r"^cost = (\S+) €", done.output, re.MULTILINE)[1]) == pytest.approx(800, rel=1e-8)
    assert re.search(r"Iteration +1: objective .*primal .*dual .*step", done.output)
    assert (done.exit_code, set(tmp_path.iterdir())) == (0, before)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (
            [],
            "6 cases match. Add words to choose one.\n"
            "  price=100  price=200\n  n_periods=1  n_periods=2  method=benchmark",
        ),
        (["n_periods=2"], "2 cases match. Add words to choose one.\n  price=100  price=200"),
        (["price=150"], "No case has price=150. Choose from:\n  price=100  price=200"),
        (["prize=1"], "'prize' does not tell this study's cases apart. Did you mean 'price'?"),
        (["stage=redispatch"], "The study has no stage 'redispatch'. Choose from: main."),
    ],
)
def test_words_that_match_no_case_or_several_get_the_choices(tmp_path, command, words, message):
    with pytest.raises(InputError) as caught:
        command("debug", toy_study(tmp_path, ensemble={"price": [100, 200]}), *words)
    assert str(caught.value) == message


def test_the_written_lp_has_names_and_the_constant_and_a_later_stage_gets_what_it_needs(tmp_path, command):
    study = toy_study(tmp_path, model={"imports": 1}, redispatch={"voll": 10})
    model = tmp_path / "toy.py"
    model.write_text(model.read_text().replace("return p.price *", "return 1234 + p.price *"))
    done = command("debug", study, "stage=redispatch", "n_periods=1", "--write", "case.mps")
    # The design of 1 GW imports 1 GW for a third of the year, and loses 2 GW.
    cost = 1234 + 100 + 8760 / 3 * (1 + 2 * 10)
    assert float(re.search(r"redispatch_cost = (\S+)", done.output)[1].replace(",", "")) == pytest.approx(cost)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "case.mps"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(cost)
    assert "balance[here,71]" in highs.getLp().row_names_
    assert {"size[here]", "lost_load[71]"} <= set(highs.getLp().col_names_)


def test_it_solves_the_rounds_that_choose_a_timelines_periods(tmp_path, command):
    done = command("debug", toy_study(tmp_path, aggregation={"method": "refined", "n_periods": 2}), "method=refined")
    assert "cost = 400" in done.output


def test_an_infeasible_case_names_the_constraints_and_the_step(tmp_path, command):
    load = {"here": [1] * 40 + [9] + [1] * 7}
    done = command("debug", toy_study(tmp_path, load, {"limit": 5, "imports": 1}), "method=benchmark")
    conflict = [
        "balance[here,40]  (step 40, at hour 40 of the data)",
        "capped[here,40]  (step 40, at hour 40 of the data)",
        "size[here] <= 5",
        "bought[here,40] <= 1  (step 40, at hour 40 of the data)",
    ]
    assert [line.strip() for line in done.output.partition("cannot hold together:\n")[2].splitlines()] == conflict
    assert done.exit_code == 1


@pytest.mark.lengthy
def test_an_exception_keeps_its_traceback_in_the_trial_build_and_in_the_case(tmp_path, command, capsys):
    study = toy_study(tmp_path, ensemble={"price": [1, 0]}, n_periods=[])
    model = tmp_path / "toy.py"
    model.write_text(model.read_text().replace("return p.price *", "return 1 / p.price + p.price *"))
    with pytest.raises(ZeroDivisionError) as caught:
        command("debug", study, "price=0")
    assert str(caught.traceback[-1].path) == str(model)

    toy_study(tmp_path, model={"price": 0}, n_periods=[])
    done = subprocess.run([*COMMAND, "debug", study], capture_output=True, text=True)
    assert re.search(r'Traceback.*toy\.py", line \d+, in cost.*ZeroDivisionError', done.stderr, re.DOTALL)


@pytest.mark.lengthy
def test_a_breakpoint_stops_in_the_model(tmp_path):
    study = toy_study(tmp_path, n_periods=[])
    model = tmp_path / "toy.py"
    stop = "        len(timeline) == 72 and breakpoint()\n        load = timeline"
    model.write_text(model.read_text().replace("        load = timeline", stop))
    typed = "print('steps:', len(m.steps))\ncontinue\n"
    done = subprocess.run([*COMMAND, "debug", study], input=typed, capture_output=True, text=True)
    assert (done.returncode, "steps: 72" in done.stdout, "cost = 400" in done.stdout) == (0, True, True)


def test_commands_are_quiet_unless_asked(tmp_path, command):
    quiet, phases, iterations = (command("check", toy_study(tmp_path), *flag).output for flag in ([], ["-v"], ["-vv"]))
    assert ["Built Toy" in text for text in (quiet, phases, iterations)] == [False, True, True]
    assert ["Iteration" in text for text in (quiet, phases, iterations)] == [False, False, True]
