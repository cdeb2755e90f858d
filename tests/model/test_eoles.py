"""EOLES_mv against its authors' results, and its corrected forms against the benchmark."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.systems import reduce, solve

import repsweep
from repsweep import InputError, Timeline
from repsweep.model import variants
from repsweep.model.compiled import compile_model
from repsweep.model.eoles import Eoles
from repsweep.solver.solve import Solver

PUBLISHED = {"formulation": "published"}
COSTLESS = ("ngas", "gastank", "ites")
SUMS = {"offshore": ("offshore_f", "offshore_g"), "hydro": ("river", "lake")}
slow = pytest.mark.slow


@pytest.fixture(scope="module")
def eoles(data_folder):
    return Eoles().read(data_folder("eoles"))


@pytest.fixture(scope="module")
def expected(published):
    return pd.read_csv(published("eoles") / "expected.csv").fillna({"technology": ""}).set_index(["case", "quantity"])


def timeline_of(case):
    if case.startswith("week"):
        return {"method": "mean_weeks", "months": int(case[4]), "storage": "linked"}
    return {"method": "resample", "step_hours": float(case[0])}


def values(expected, case, quantity):
    rows = expected[expected.index == (case, quantity)]
    return dict(zip(rows.technology, rows.value, strict=True))


@pytest.mark.parametrize(
    "case",
    [
        "8h",
        "8h_nonuc",
        "week3month",
        *(pytest.param(f"{h}h{variant}", marks=slow) for h in (4, 2, 1) for variant in ("", "_nonuc")),
        *(pytest.param(f"week{n}month", marks=slow) for n in (2, 1)),
    ],
)
def test_the_published_form_gives_the_papers_results(eoles, expected, case):
    nuclear = "nonuc" not in case
    (found,) = solve(eoles, [PUBLISHED | {"nuclear": nuclear}], model="eoles", **timeline_of(case))
    assert found.cost / 1000 == pytest.approx(values(expected, case, "social_cost")[""], abs=0.01)
    sizes = values(expected, case, "capacity")
    for name in sizes.keys() - set(COSTLESS):
        size = sum(found.capacity[k, "FR"] for k in SUMS.get(name, [name]))
        assert size == pytest.approx(sizes[name], abs=0.3 if nuclear else 1.5), name
    co2 = values(expected, case, "net_co2")[""]
    if case != "1h_nonuc":
        assert found.net_co2 == pytest.approx(co2, abs=0.05 if nuclear else 0.35)
        return
    # The optimum is flat here: the paper's emissions are those of a design that costs all but the same.
    instance, p = found.instance, Eoles.parameters(**PUBLISHED, nuclear=False)
    held = {instance.capacities[f"capacity[{k}]"]: size for k, size in sizes.items() if k not in (*COSTLESS, *SUMS)}
    lp = variants.fix_capacities(instance.constraints, np.zeros(0, int), np.zeros(0))
    for column, size in held.items():
        lp.lower[column], lp.upper[column] = max(size - 0.005, 0), size + 0.005
    cost, constant = instance.cost(p)
    theirs = Solver(lp).solve(cost)
    assert theirs.objective + constant == pytest.approx(found.cost, rel=2e-5)
    assert instance.outputs(p, theirs.x)["net_co2"].cells[()] == pytest.approx(co2, abs=0.05)


@pytest.mark.parametrize(
    ("case", "file"),
    [("8h", "8h/demand_elec20508.csv")]
    + [(f"week{n}month", f"week{n}month/demand_elec2050_week{n}month.csv") for n in (1, 2, 3)],
)
def test_derived_series_are_the_authors_own(eoles, data_folder, case, file):
    if not (path := data_folder("eoles") / file).exists():
        pytest.skip("needs the authors' coarse files beside the hourly ones")
    inputs = Eoles().prepare(eoles, Eoles.parameters(**PUBLISHED))
    timeline = Timeline(inputs, reduce(inputs, model="eoles", **timeline_of(case)))
    ours = timeline.series["demand"].column("electricity")
    assert ours == pytest.approx(pd.read_csv(path, header=None).iloc[:, -1].to_numpy(), rel=1e-4)


def test_the_corrected_form_matches_an_independent_statement_of_it(eoles):
    (found,) = solve(eoles, model="eoles", method="resample", step_hours=8.0)
    assert (found.cost, found.net_co2) == (pytest.approx(58_557.9, abs=0.1), pytest.approx(-1.61, abs=0.02))
    assert found.technical_cost == pytest.approx(found.cost - 200 * found.net_co2, rel=1e-9)
    assert found.capacity["ev_light", "FR"] == pytest.approx(0, abs=1e-3)


def test_every_day_kept_and_linked_is_the_benchmark(eoles):
    inputs, linked = eoles.at(np.arange(16 * 24)), [{"link_all_stores": True}]
    (hourly,) = solve(inputs, linked, model="eoles")
    (days,) = solve(inputs, linked, model="eoles", n_periods=16, storage="linked")
    (cyclic,) = solve(inputs, linked, model="eoles", n_periods=16, storage="cyclic")
    assert days.cost == pytest.approx(hourly.cost, rel=1e-6)
    assert cyclic.cost > 1.001 * hourly.cost


def test_prices_are_swept_without_building_again(eoles):
    scenarios = [{}, {"carbon_price": 0.0}, {"cost_factor": {"nuclear": 3.0}}, {"annuity": {"offshore_*": 1.0}}]
    base, no_price, dear, cheap = solve(eoles.at(np.arange(168)), scenarios, model="eoles")
    assert no_price.net_co2 > base.net_co2 + 1
    assert no_price.technical_cost == pytest.approx(no_price.cost)
    assert dear.capacity["nuclear", "FR"] < base.capacity["nuclear", "FR"] - 1
    assert cheap.capacity["offshore_g", "FR"] > base.capacity["offshore_g", "FR"] + 1


def test_a_misspelt_technology_is_named(eoles):
    p, inputs = Eoles.parameters(cost_factor={"nucular": 2.0}), eoles.at(np.arange(24))
    inputs = Eoles().prepare(inputs, p)
    with pytest.raises(InputError, match="Did you mean 'nuclear'"):
        compile_model(Eoles, Timeline(inputs, reduce(inputs)), p).cost(p)


@slow
def test_the_papers_study_gives_its_errors_and_nearly_its_redispatch(tmp_path, data_folder):
    data_folder("eoles")
    results = repsweep.run(Path(__file__).parents[2] / "examples" / "eoles.toml", tmp_path)
    base, no_gas = (results.sel(scenario_name=name) for name in ("base", "no fossil gas"))
    sources = ["offshore_*", "onshore", "pv", "nuclear", "methanization", ["river", "lake"], "pyro*", "ngas"]
    errors = repsweep.analysis.mape(base, "energy", sources).values[0]
    assert errors[[0, 2]] == pytest.approx([0.0077, 0.0248], abs=3e-4)
    assert errors[3:6] == pytest.approx([0.5] * 3, abs=0.03)
    assert base.redispatch_cost.values[:3] == pytest.approx([59_570, 59_880, 59_700], abs=110)
    assert no_gas.redispatch_cost.values[:3] == pytest.approx([59_570, 60_970, 59_790], abs=130)
