"""`repsweep init pypsa`: a study for the user's network, or for a small one that is made up."""

import json
import re
import tempfile
from importlib.resources import files
from itertools import pairwise
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Any

import pandas as pd

from repsweep.data.synthetic import synthetic_year
from repsweep.errors import InputError
from repsweep.model.existing.network_scenarios import carriers_with_investment, carriers_with_marginal_cost
from repsweep.model.existing.reading.network import network_clock, open_network, quiet_pypsa, require_pypsa

if TYPE_CHECKING:
    import pypsa

_LIKELY_SWEPT = ("solar", "battery", "wind")
_DAYS = (5, 10, 25, 50)
_STEPS_PER_SEGMENT = (12, 6, 3)
_SEGMENTS = """\
[[aggregation]]   # neighbouring snapshots, merged
method = "segments"
n_segments = {}
prove = false     # true also bounds the cost on the full series, which takes longer"""


def network_starter(path: Path | None) -> dict[Path, bytes]:
    """Return each file's path and content, the study first."""
    require_pypsa()
    if path is not None:
        if not path.exists():
            raise InputError(f"{path} does not exist. Give the path of a network, or none for a made-up one.")
        return {Path(f"{path.absolute().stem}.toml"): _study(open_network(path), path, "").encode()}
    with quiet_pypsa(), tempfile.TemporaryDirectory() as folder:
        network = _small_network()
        network.export_to_netcdf(Path(folder, "network.nc"))
        content = Path(folder, "network.nc").read_bytes()
    study = _study(network, Path("network.nc"), "   # three regions, whose numbers are made up")
    return {Path("pypsa.toml"): study.encode(), Path("network.nc"): content}


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(lever: str, name: str) -> str:
    """A swept name cannot have a slash, and a question mark stands for any letter."""
    name = re.sub(r"[/\\\x00-\x1f]", "?", name)
    return f"{lever}.{name if re.fullmatch(r'[A-Za-z0-9_-]+', name) else _quoted(name)}"


def _study(network: "pypsa.Network", path: Path, remark: str) -> str:
    carriers = sorted(carriers_with_investment(network))
    likely = [min(own, key=len) for word in _LIKELY_SWEPT if (own := [c for c in carriers if word in c.lower()])]
    swept = list(dict.fromkeys([*likely, *carriers]))[:2]
    lines = [f"{_key('cost_factor', carrier)} = [0.6, 1.0]" for carrier in swept]
    lines += [f"# {_key('cost_factor', carrier)} = [0.6, 1.0]" for carrier in carriers if carrier not in swept]
    lines += [f"# {_key('marginal_cost_factor', c)} = [1, 2]" for c in sorted(carriers_with_marginal_cost(network))]
    limits = network.c.global_constraints.static["constant"].groupby(level="name").first()
    lines += [f"# {_key('limit', str(name))} = [{value / 2:g}, {value:g}]" for name, value in limits.items()]

    template = Template((files("repsweep.cli") / "studies" / "pypsa.toml").read_text(encoding="utf-8"))
    return template.substitute(
        data=_quoted(path.as_posix()) + remark, ensemble="\n".join(lines), aggregation=_timelines(network)
    )


def _timelines(network: "pypsa.Network") -> str:
    """Return the [[aggregation]] tables that suit a network's snapshots and components."""
    clock = network_clock(network, network.snapshots)
    if clock.irregularity:
        return f"# Only the benchmark can be solved, as {clock.irregularity}."
    has_days = (24 / clock.step_hours).is_integer()
    n_days = int(len(clock) * clock.step_hours // 24) if has_days else 0
    counts = [count for count in _DAYS if 2 * count <= n_days] or [count for count in (1, 2, 3) if count < n_days]
    is_committed = any(component.static.get("committable", pd.Series()).any() for component in network.components)
    can_merge_steps = not (is_committed or _has_set_levels(network))
    if not counts and can_merge_steps and (12 / clock.step_hours).is_integer():
        steps = f"step_hours = {2 * clock.step_hours:g}"
        return f'[[aggregation]]   # the network is too short for days\nmethod = "resample"\n{steps}'
    if not counts:
        return "# The snapshots do not add up to days, so only the benchmark is solved."

    days = f'[[aggregation]]   # representative days. Each number is a timeline\nmethod = "ward"\nn_periods = {counts}'
    if is_committed:
        return f'{days}\nstorage = "cyclic"   # unit commitment rules out linked storage, and segments'
    steps_per_day = 24 / clock.step_hours
    lengths = [len(clock) // merged for merged in _STEPS_PER_SEGMENT if len(clock) // merged > steps_per_day]
    return f"{days}\n\n{_SEGMENTS.format(lengths)}" if lengths and can_merge_steps else days


def _has_set_levels(network: "pypsa.Network") -> bool:
    """Return whether a storage level is given for some time, which a merged step would hide."""
    levels = network.storage_units_t["state_of_charge_set"], network.stores_t["e_set"]
    return any(table.notna().to_numpy().any() for table in levels)


def _small_network() -> "pypsa.Network":
    """Return three regions of the synthetic year, with wind, solar, gas, batteries and a limit on emissions."""
    import pypsa

    year, network = synthetic_year(), pypsa.Network(name="Made-up network")
    network.set_snapshots(pd.date_range("2021-01-01", periods=year.n_steps, freq="h"))
    network.add("Carrier", ["AC", "DC", "wind", "solar", "battery"])
    network.add("Carrier", "gas", co2_emissions=0.2)
    regions = year.series["demand"].labels[:3]
    factors = year.series["capacity_factor"]

    def add_extendable(component: str, name: str, **attributes: Any) -> None:
        network.add(component, name, p_nom_extendable=True, **attributes)

    for region, longitude, latitude in zip(regions, (4.0, 10.0, 7.0), (53.0, 52.0, 47.0), strict=True):
        network.add("Bus", region, x=longitude, y=latitude)
        network.add("Load", region, bus=region, p_set=(1000 * year.series["demand"].column(region)).round())
        for carrier, cost in (("wind", 110_000), ("solar", 55_000)):
            sites = [
                name for name, s in year.tables["sites"].items() if (s["technology"], s["region"]) == (carrier, region)
            ]
            weather = {"p_max_pu": factors.column(sites[0]).round(3), "capital_cost": cost}
            add_extendable("Generator", f"{region} {carrier}", bus=region, carrier=carrier, **weather)
        gas = {"efficiency": 0.5, "marginal_cost": 70, "capital_cost": 60_000}
        add_extendable("Generator", f"{region} gas", bus=region, carrier="gas", **gas)
        battery = {"max_hours": 4, "efficiency_store": 0.9, "cyclic_state_of_charge": True, "capital_cost": 70_000}
        add_extendable("StorageUnit", f"{region} battery", bus=region, carrier="battery", **battery)
    for start, end in pairwise(regions):
        link = {"bus0": start, "bus1": end, "p_min_pu": -1, "capital_cost": 25_000}
        add_extendable("Link", f"{start} to {end}", carrier="DC", **link)
    demand = float(network.loads_t.p_set.to_numpy().sum())
    network.add("GlobalConstraint", "CO2Limit", sense="<=", constant=round(0.04 * demand, -5))
    return network
