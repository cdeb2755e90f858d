"""The Europe model on its real data, against an independent statement of the same equations."""

from pathlib import Path

import pandas as pd
import pytest
from support.systems import aggregator, solve

import repsweep
from repsweep.aggregation.methods import Ward

REFERENCE = Path(__file__).parents[1] / "reference" / "europe8"
EXPECTED = pd.read_csv(REFERENCE / "expected.csv")
COSTS = ["wind_cost", "solar_cost", "battery_cost"]


def test_ward_picks_the_reference_periods(europe8):
    shared = aggregator(europe8)
    for (hours, n), rows in pd.read_csv(REFERENCE / "periods.csv").groupby(["period_hours", "n_periods"]):
        chosen = Ward(n_periods=int(n), period_hours=float(hours), storage="cyclic").reduce(shared)
        assert dict(zip(chosen.sources, chosen.weights, strict=True)) == dict(
            zip(rows.period, rows.weight, strict=True)
        )


@pytest.mark.parametrize(
    ("hours", "n"),
    [
        pytest.param(hours, n, marks=[pytest.mark.slow] if hours * n > 24 * 30 else [])
        for hours, n in EXPECTED.groupby(["period_hours", "n_periods"]).groups
    ],
)
def test_costs_and_capacities(europe8, hours, n):
    rows = EXPECTED[(EXPECTED.period_hours == hours) & (EXPECTED.n_periods == n)]
    scenarios = rows[COSTS].astype(float).to_dict("records")
    solved = solve(europe8, scenarios, n_periods=n, period_hours=hours, solver="builtin")
    for (_, expected), case in zip(rows.iterrows(), solved, strict=True):
        assert case.cost == pytest.approx(expected.cost, rel=1e-6)
        found = {
            "transmission": sum(case.line_capacity.values()),
            "transmission_gwkm": case.transmission_gwkm,
        }
        for (technology, region), size in case.capacity.items():
            found[technology] = found.get(technology, 0) + size
            found[f"{technology}_{region}"] = size
        found |= {f"{technology}_available_{region}": energy for (technology, region), energy in case.energy.items()}
        for name in EXPECTED.columns[6:]:
            # Sizes are in GW or GWh. A yearly energy of 50 GWh is that of about 0.02 GW.
            least = 50 if "available" in name else 0.5
            assert found[name] == pytest.approx(expected[name], rel=1e-3, abs=least), name


@pytest.mark.slow
def test_redispatch(europe8_folder, tmp_path):
    expected = pd.read_csv(REFERENCE / "redispatch.csv")
    study = {
        "model": {"name": "europe", "data": "europe8"},
        "aggregation": [{"method": "ward", "n_periods": expected.n_periods.tolist()}],
        "redispatch": {},
    }
    results = repsweep.run(repsweep.Study(study), tmp_path).squeeze("scenario")
    optimum = results.sel({"method": "benchmark"})
    assert optimum.redispatch_cost.item() == pytest.approx(257_210.007, rel=1e-6)
    assert optimum.policy_price.item() == pytest.approx(0.0643238, rel=1e-4)
    for row in expected.itertuples():
        case = results.sel(n_periods=row.n_periods)
        assert case.redispatch_solver.item() == "builtin"
        assert case.regret.item() == pytest.approx(row.regret, rel=0.01)
        assert case.unserved_energy.item() == pytest.approx(row.unserved_energy, rel=0.01, abs=1)
        assert case.redispatch_vre_share_reached.item() == pytest.approx(row.vre_share, abs=1e-4)
