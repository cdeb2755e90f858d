"""A user's own model: the starter, and `check` on the classic mistakes."""

import pytest
from support.studies import repsweep

from repsweep import InputError, Study
from repsweep.cli.starters import starter
from repsweep.sweep.selftest import self_tests

FILES = {path.name: content.decode() for path, content in starter("my-model").items()}
STORAGE = FILES["my_model.py"][FILES["my_model.py"].index("        repsweep.add_storage") :].partition("\n")[0]
CAP = "        @m.Constraint()\n        def cap(m):\n            return m.diesel_energy <= 1e5\n\n"


def edited(folder, old="", new=""):
    assert old in FILES["my_model.py"]
    for name, text in FILES.items():
        (folder / name).write_text(text.replace(old, new) if name.endswith(".py") else text, encoding="utf-8")
    return Study.from_file(folder / "my-model.toml")


def own_storage(hours):
    return f"""        m.level = Var(m.steps, within=NonNegativeReals)

        @m.Constraint(m.steps)
        def full(m, t):
            return m.level[t] <= m.size["battery"]

        @m.Constraint(m.steps)
        def carried(m, t):
            return m.level[t] == m.level[timeline.previous(t)] + {hours} * inflow("", t)"""


def findings(study):
    return " ".join(text for verdict in self_tests(study) if verdict.outcome != "ok" for text in verdict.findings)


def test_the_starter_is_short_and_passes(tmp_path):
    assert len(FILES["my_model.py"].splitlines()) < 60
    assert findings(edited(tmp_path)) == findings(edited(tmp_path, STORAGE, own_storage("timeline.duration[t]"))) == ""


@pytest.mark.parametrize(
    ("old", "new", "clues"),
    [
        ("timeline.weight[t] * ", "", ["The cost of power does not follow timeline.weight", "one day costs"]),
        (STORAGE, own_storage("timeline.weight[t]"), ["carried changes with a day's weight"]),
        (STORAGE, own_storage("1"), ["carried carries a level from step to step, but ignores timeline.duration"]),
        (
            "        def inflow",
            "        @m.Constraint()\n        def cap(m):\n"
            '            return sum(m.power["diesel", t] for t in m.steps) <= 1e5\n\n        def inflow',
            ["cap adds up steps without timeline.weight"],
        ),
        ('getattr(p, f"{technology}_cost")', "p.wind_cost", ["Sweeping solar_cost, battery_cost changed neither"]),
        ("return sizes +", "return sizes - p.solar_cost * m.size['solar'] +", ["Sweeping solar_cost changed neither"]),
        ("return 0.9 *", "return timeline.duration[t] *", ["storage.balance counts timeline.duration twice"]),
        ("        def inflow", CAP + "        def inflow", ["to lose load: cap.", "`policy_limits`"]),
        ('<= m.size["diesel"]', "<= -1", ["ends as infeasible", "wrong sign"]),
    ],
    ids=range(9),
)
def test_check_names_the_mistake(tmp_path, old, new, clues):
    found = findings(edited(tmp_path, old, new))
    assert [clue for clue in clues if clue not in found] == [], found


@pytest.mark.parametrize(
    ("old", "new", "clue"),
    [
        ('<= m.size["diesel"]', '<= m.size["diesel"] * m.size["wind"]', r"diesel_limit\[0\] is not linear"),
        ('data[t, "load"]', 'data[t, "demand"]', r"my_model.py, line 31 \(return weather.*from: load, solar, wind"),
        ('repsweep.Output(m.diesel_energy, "MWh/yr")', "m.diesel_energy", "Write the output 'diesel_energy' as"),
        ("return 0.9 *", "return 0.9 * *", r"my_model.py, line 42 .*SyntaxError"),
        ("inflow=inflow", "inflow=inflow, loss=lambda store: 5", "the loss of 'battery' is 5"),
        ("inflow=inflow", "inflow=inflow, loss=0.01", "as functions"),
        ('["battery"], inflow', '"battery", inflow', "`stores` as a list"),
        ("return {", "{", "must return a dictionary"),
    ],
)
def test_an_error_shows_the_users_own_code(tmp_path, caplog, old, new, clue):
    with pytest.raises(InputError, match=clue):
        findings(edited(tmp_path, old, new))
    assert caplog.messages == []


@pytest.mark.parametrize(
    ("line", "clue"),
    [
        ("parameters = MyParameters()", "without brackets"),
        ('policy_limits = ("cap")', "`policy_limits` is 'cap'. Give a list"),
        ('policy_limit = ["cap"]', "Did you mean `policy_limits`"),
        ('timeline_parameters = ["fuel_prise"]', "Did you mean 'fuel_price'"),
        ('storage = "link"', "'cyclic', 'linked'"),
        ("rescale = True", "'bounded'"),
        ("price_unit = 0", "above 0"),
        ("cost_unit = None", "Give text"),
        ('design = ["size", "sise"]', "Did you mean 'size'"),
        ('design = ["power"]', "no variable outside m.steps"),
        ('quantities = ["wind"]', "give `quantities` as a list"),
        ('quantities = [repsweep.Quantity("wind")]', "would add up all technologies"),
        ('quantities = [repsweep.Quantity("w", technology="wnd")]', "Did you mean 'wind'"),
        ('quantities = [repsweep.Quantity("w", "size")]', "which `outputs` lacks"),
        ('quantities = 2 * [repsweep.Quantity("all")]', "two quantities are named 'all'"),
    ],
)
def test_a_slip_in_the_class_is_refused_before_any_solve(tmp_path, line, clue):
    with pytest.raises(InputError, match=clue):
        next(self_tests(edited(tmp_path, "    def build", f"    {line}\n    def build")))


def test_a_price_that_matters_in_some_scenarios_is_not_called_idle(tmp_path):
    edited(tmp_path, "return sizes +", "return int(p.battery_cost > 10_000) * sizes + p.battery_cost +")
    assert "Sweeping" not in findings(Study.from_file(tmp_path / "my-model.toml"))


@pytest.mark.lengthy
def test_a_failed_check_exits_with_1(tmp_path):
    edited(tmp_path, "timeline.weight[t] * ", "")
    done = repsweep("check", "my-model.toml", cwd=tmp_path)
    assert (done.returncode, "FAILED" in done.stdout) == (1, True)
