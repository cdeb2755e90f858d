"""The files that `repsweep init` writes."""

from importlib.resources import files
from pathlib import Path

from repsweep.errors import InputError, suggest
from repsweep.model.registry import BUILT_IN, PYPSA


def starter(name: str, network: Path | None = None) -> dict[Path, bytes]:
    """Each file's path and content, the study first."""
    known = (*BUILT_IN, PYPSA, "my-data", "my-model")
    if name not in known and network is None and Path(name).suffix in (".nc", ".h5", ".xlsx"):
        name, network = PYPSA, Path(name)
    if name not in known:
        raise InputError(f"There is no study to start from named {name!r}. {suggest(name, known)}")
    if name == PYPSA:
        from repsweep.cli.network_starter import network_starter

        return network_starter(network)
    if network is not None:
        raise InputError(f"Only `repsweep init {PYPSA}` takes the path of a network. Leave out {network}.")
    studies = files("repsweep.cli") / "studies"
    made = {Path(f"{name}.toml"): studies.joinpath(f"{name}.toml").read_bytes()}
    if name == "my-model":
        made[Path("my_model.py")] = studies.joinpath("my_model.py").read_bytes()
    return made if name in BUILT_IN else made | {path: text.encode() for path, text in _tables(name).items()}


def _tables(name: str) -> dict[Path, str]:
    """Two regions of the synthetic year, or for a model of one's own, one."""
    import pandas as pd

    from repsweep.data.synthetic import synthetic_year

    year = synthetic_year()
    time = pd.date_range("2021-01-01", periods=year.n_steps, freq="h", name="time")
    demand, factors = (
        pd.DataFrame(s.values, time, s.labels) for s in (year.series["demand"], year.series["capacity_factor"])
    )
    demand = (1000 * demand.iloc[:, :2]).round().astype(int)
    sites = pd.DataFrame(year.tables["sites"]).T.rename_axis("site")
    sites = sites[sites["region"].isin(demand.columns)].drop_duplicates(["technology", "region"])
    note, written = (
        "# Made-up numbers. Replace them with your own.\n",
        {"date_format": "%Y-%m-%d %H:%M", "lineterminator": "\n"},
    )
    if name == "my-model":
        own = sites[sites["region"] == demand.columns[0]]
        table = factors[own.index].round(3).set_axis(own["technology"], axis=1)
        table.insert(0, "load [MW]", demand.iloc[:, 0] / 100)
        return {Path("my-model.csv"): note + table.to_csv(**written)}
    sites["potential [GW]"] = (4 * sites.pop("potential").astype(float)).round()
    tables = {
        "demand": note + demand.add_suffix(" [MW]").to_csv(**written),
        "capacity_factors": note + factors[sites.index].round(3).to_csv(**written),
        "sites": sites.to_csv(**written),
        "lines": f"from,to,km\n{','.join(demand.columns)},700\n",
        "technologies": "technology,kind,cost,fixed_om,variable_om,fuel_cost,efficiency,lifetime,enabled\n"
        "wind,renewable,1000,44,,,,25,true\n"
        "solar,renewable,600,19,,,,25,true\n"
        "battery,storage,150,0,,,0.85,10,true\n"
        "gt,thermal,380,50,0.7,30,0.4,30,true\n"
        "ccgt,thermal,760,50,0.8,30,0.6,30,true\n"
        "coal,thermal,1400,80,0,8,0.4,35,false\n",
    }
    return {Path("my-data", f"{table}.csv"): text for table, text in tables.items()}
