import numpy as np
import pytest
from support.studies import toy_study

from repsweep import InputError, Study
from repsweep.sweep.planning.plan import make_plan
from repsweep.sweep.study.study import spec_of

MODEL = {"name": "europe", "data": "synthetic"}


def spec(folder=".", **tables):
    return spec_of(Study({"model": MODEL, **tables}, folder))


def faults(**tables):
    with pytest.raises(InputError) as caught:
        spec(**tables)
    return "\n".join(caught.value.faults)


def test_all_faults_come_together_with_their_places(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text(
        '[model]\nname = "europe"\nvre_shar = 0.9\ndiscount_rate = 5\n'
        '[ensemble]\nwnd_cost = [1, 2]\nsolar_cost = [300, "600"]\n'
        '[[aggregation]]\nmethod = "ward"\nn_period = 4\n[[aggregation]]\nmethod = "wart"\n'
        '[solver]\nname = "cplex"\n[benchmarks]\n[slurm]\nmemory = "64"\n'
    )
    with pytest.raises(InputError) as caught:
        Study.from_file(path)
    for clue in (
        "[model]: unknown key 'vre_shar'. Did you mean 'vre_share'?",
        "[model] discount_rate = 5: it must be less than or equal to 1",
        "[ensemble]: unknown key 'wnd_cost'. Did you mean 'wind_cost'?",
        "[ensemble] solar_cost = '600': it must be a valid number",
        "[[aggregation]] 1: unknown key 'n_period'. Did you mean 'n_periods'?",
        "[[aggregation]] 2: unknown method 'wart'. Did you mean 'ward'?",
        "[solver] name = 'cplex'",
        "Did you mean 'benchmark'?",
        "[slurm] memory = '64': write memory with its unit",
    ):
        assert any(fault.startswith(str(path)) and clue in fault for fault in caught.value.faults), clue


def test_a_value_given_twice_counts_once():
    found = spec(
        ensemble={"wind_cost": [800, 800.0, 900]},
        aggregation=[
            {"method": "ward", "n_periods": [2, 2.0, np.int64(3)]},
            {"method": "ward", "n_periods": 3, "period_hours": 24.0},
        ],
    )
    assert found.ensemble.rows == [(800,), (900,)]
    assert [timeline.row["n_periods"] for timeline in found.timelines] == [2, 3, 0]


@pytest.mark.parametrize(
    "tables",
    [
        {"ensemble": {f"{name}_cost": {"from": 1, "to": 1000} for name in ("wind", "solar", "coal")}},
        {"ensemble": {"wind_cost": {"from": 1, "to": 10**9}}},
        {"ensemble": {"wind_cost": range(10**4)}, "aggregation": {"method": "ward", "n_periods": range(1, 200)}},
    ],
)
def test_a_billion_cases_are_refused_with_the_limit(tables):
    assert "1,000,000" in faults(**tables)


def test_ranges_are_inclusive_and_round():
    assert spec(ensemble={"vre_share": {"from": 0.1, "to": 0.3, "step": 0.1}}).ensemble.rows == [(0.1,), (0.2,), (0.3,)]


@pytest.mark.parametrize(
    ("tables", "clue"),
    [
        ({"model": {"name": "europa"}}, "Did you mean 'europe'?"),
        ({"model": {"name": "missing.py:M"}}, "missing.py: No such file"),
        ({"model": {}}, "it needs a name"),
        ({"model": MODEL | {"wind_cost": [1, 2]}}, "move it to [ensemble]"),
        ({"model": MODEL | {"wind_cost": True}}, "valid number"),
        ({"model": MODEL | {"wind_cost": float("nan")}}, "finite"),
        ({"ensemble": {"wind_cost": []}}, "the list is empty"),
        ({"ensemble": {"wind_cost": {"from": 3, "to": 1}}}, "from ≤ to"),
        ({"ensemble": 3}, "must be a table"),
        ({"aggregation": [{"method": "ward", "n_periods": 2.5}]}, "valid integer"),
        ({"benchmark": {"solve": False}}, "nothing to solve"),
        ({"benchmark": {"solve": False}, "redispatch": {}}, "compares with the benchmark"),
        ({"slurm": {"partition": "a\nrm -rf"}}, "a name takes only"),
        ({"slurm": {"memory": "1GB", "memory_per_cpu": "1GB"}}, "not both"),
        (
            {"ensemble": {"wind_cost": [1], "sample": {"n_samples": 2, "wind_cost": {"from": 1, "to": 2}}}},
            "swept twice",
        ),
        ({"ensemble": {"sample": {"n_samples": 2, "wind_cost": [1, 2]}}}, "write its range"),
    ],
)
def test_each_fault_has_its_remedy(tables, clue):
    assert clue in faults(**tables)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_study_saved_on_windows(tmp_path, encoding):
    (tmp_path / "s.toml").write_bytes('[model]\r\nname = "europe" # €\r\n'.encode(encoding))
    assert spec_of(Study.from_file(tmp_path / "s.toml")).data == "europe8"


@pytest.mark.parametrize("method", ["latin_hypercube", "sobol"])
def test_a_sample_is_seeded_and_has_one_point_in_each_slice(method):
    def rows(seed):
        ranges = {"wind_cost": {"from": 800, "to": 1200}, "vre_share": {"from": 0.5, "to": 0.9}}
        return spec(ensemble={"sample": {"method": method, "n_samples": 16, "seed": seed, **ranges}}).ensemble.rows

    assert rows(1) == rows(1) != rows(2)
    slices = ((np.array(rows(1)) - [0.5, 800]) / [0.4, 400] * 16).astype(int)
    assert np.sort(slices, axis=0).T.tolist() == [list(range(16))] * 2


@pytest.mark.parametrize(
    ("method", "rows"),
    [
        ("latin_hypercube", [(0.511412, 936.733), (0.755531, 1174.879)]),
        ("sobol", [(0.66398, 1185.648), (0.788765, 843.01)]),
    ],
)
def test_a_sample_has_the_points_that_stored_runs_have(method, rows):
    """If SciPy drew others, every finished case of a sample would count as missing."""
    ranges = {"wind_cost": {"from": 800, "to": 1200}, "vre_share": {"from": 0.5, "to": 0.9}}
    assert spec(ensemble={"sample": {"method": method, "n_samples": 2, **ranges}}).ensemble.rows == rows


def test_named_scenarios_combine_with_lists(tmp_path):
    (tmp_path / "s.csv").write_text("Name;wind_cost;vre_share\nNO;800;0,95\n001;1200;\n")
    ensemble = spec(tmp_path, ensemble={"table": "s.csv", "solar_cost": [1, 2]}).ensemble
    assert ensemble.names == ("wind_cost", "vre_share", "solar_cost")
    assert ensemble.rows == [(800, 0.95, 1), (800, 0.95, 2), (1200, 0.9, 1), (1200, 0.9, 2)]
    assert list(ensemble.titles.values()) == ["NO", "NO", "001", "001"]


def test_faults_of_a_scenario_table_name_their_lines(tmp_path):
    (tmp_path / "s.csv").write_text("name,wind_cost,solar_cst\na,cheap,1\na,1,1\nTotal,1,2\n")
    said = faults(folder=tmp_path, ensemble={"table": "s.csv"})
    assert "Did you mean 'solar_cost'?" in said
    assert "line 2, column 'wind_cost': 'cheap' is not a number" in said
    assert "line 4: 'Total' looks like a spreadsheet's footer" in said
    assert "2 rows are named 'a'" in said


@pytest.mark.parametrize(
    ("tables", "clue"),
    [
        ({"n_periods": [4]}, "Use at most 3"),
        ({"model": {"data": "nowhere"}}, "nowhere does not exist"),
        ({"redispatch": {"n_periods": 7}}, "no timeline has n_periods = 7"),
        ({"redispatch": {"vol": 7}}, "Did you mean 'voll'?"),
        ({"near_optimal": {"quantities": ["plan"]}}, "Did you mean 'plant'?"),
        ({"near_optimal": {"scenarios": [{"price": 3}]}}, "no scenario has"),
    ],
)
def test_planning_finds_what_needs_the_data_and_writes_nothing(tmp_path, tables, clue):
    with pytest.raises(InputError, match=clue):
        make_plan(Study.from_file(toy_study(tmp_path, **tables)), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_slip_in_a_model_shows_its_line(tmp_path):
    path = toy_study(tmp_path)
    (tmp_path / "toy.py").write_text((tmp_path / "toy.py").read_text().replace("load[t, r]", "load[t, 'x']"))
    with pytest.raises(InputError, match=r"toy.py, line \d+ \(return m.made.*KeyError.*no column 'x'"):
        make_plan(Study.from_file(path), tmp_path / "run")


def test_a_network_given_as_the_study_is_not_to_be_saved_as_text(tmp_path):
    (tmp_path / "network.nc").write_bytes(b"\x89HDF\r\n\x1a\n\0\0")
    with pytest.raises(InputError, match=r"is a netCDF or HDF5 file .*repsweep init pypsa FILE"):
        Study.from_file(tmp_path / "network.nc")
