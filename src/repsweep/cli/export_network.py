"""`repsweep export --network`: a PyPSA network with the capacities of one case."""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from repsweep.cli.options import writing
from repsweep.errors import InputError, suggest
from repsweep.model.existing.export import set_design
from repsweep.model.existing.network_scenarios import LEVERS, NetworkParameters, apply_scenario
from repsweep.model.existing.reading.network import open_network, quiet_pypsa
from repsweep.model.parameters import field_of, nested
from repsweep.model.registry import PYPSA
from repsweep.status import Status
from repsweep.store.layout import is_label
from repsweep.store.reader import locate
from repsweep.store.results import open_results

_MOST_CHOICES = 8


def export_network(run: Path, network_path: Path, words: Mapping[str, object], out: Path | None) -> None:
    """Write a copy of a network with a case's capacities, and with its costs and limits."""
    path = out or locate(run).parent / "network.nc"
    if path.suffix.lower() != ".nc":
        raise InputError(f"{path}: a network is written as netCDF, so end the name in .nc.")
    if path.exists() and network_path.exists() and path.samefile(network_path):
        raise InputError(f"{path} is the network itself, which the run needs as it is. Choose another file with -o.")
    case = _one_case(open_results(run), words)
    status = Status(int(case["status"]))
    if status != Status.OPTIMAL:
        raise InputError(f"That case is {status.label}, so it has no capacities.")
    if "design" not in case:
        raise InputError(f"{run} has no capacities, as its model can extend nothing.")

    network = open_network(network_path)
    if case.attrs["model"] == PYPSA:
        values = json.loads(case.attrs["identity"])["parameters"]
        values |= {str(name): coordinate.item() for name, coordinate in case.coords.items() if coordinate.ndim == 0}
        levers = {name: value for name, value in values.items() if field_of(name) in LEVERS and value == value}
        apply_scenario(network, NetworkParameters.model_validate(nested(NetworkParameters, levers)))
    set_design(network, case["design"].to_series().dropna().to_dict())
    with writing(path), quiet_pypsa():
        network.export_to_netcdf(path)
    print(f"Wrote {path}, with the capacities in p_nom_opt, e_nom_opt and s_nom_opt.")


def _one_case(results: xr.Dataset, words: Mapping[str, object]) -> xr.Dataset:
    """Return the results of the one scenario and timeline that have every value given."""
    dims = "scenario", "timeline"
    labels = {
        str(name): (str(coordinate.dims[0]), coordinate.to_numpy().tolist())
        for name, coordinate in results.coords.items()
        if coordinate.ndim == 1 and coordinate.dims[0] in dims and name not in dims
    }
    kept = {dim: np.arange(results.sizes[dim]) for dim in dims}

    def choices(name: str) -> list[str]:
        dim, values = labels[name]
        return list(dict.fromkeys(f"{name}={values[position]}" for position in kept[dim]))

    for name, wanted in words.items():
        if name not in labels:
            raise InputError(f"--case {name}: that does not tell this run's cases apart. {suggest(name, labels)}")
        dim, values = labels[name]
        matching = [position for position in kept[dim] if is_label(values[position], wanted)]
        if not matching:
            raise InputError(f"No case has {name}={wanted}. Choose from: {', '.join(choices(name)[:_MOST_CHOICES])}.")
        kept[dim] = np.array(matching)
    count = len(kept["scenario"]) * len(kept["timeline"])
    if count > 1:
        lines = ["  " + "  ".join(choices(name)[:_MOST_CHOICES]) for name in labels if len(choices(name)) > 1]
        raise InputError("\n".join([f"{count:,} cases match. Choose one with --case, from:", *lines]))
    return results.isel({dim: positions[0] for dim, positions in kept.items()})
