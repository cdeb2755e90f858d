"""Open a PyPSA network, have PyPSA write its LP, and read that."""

import logging
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from repsweep.errors import InputError
from repsweep.model.existing.labelled import Clock, LabelledLP
from repsweep.model.existing.reading.linopy_model import read_linopy
from repsweep.model.existing.reading.time import is_stamp, make_clock

if TYPE_CHECKING:
    import linopy
    import pandas as pd
    import pypsa

ExtraFunctionality = Callable[["pypsa.Network", "pd.Index"], object]


def require_pypsa() -> None:
    """Raise unless PyPSA is installed."""
    if find_spec("pypsa") is None:
        raise InputError("a network needs PyPSA, which is not installed. Install it: pip install 'repsweep[pypsa]'")


@contextmanager
def quiet_pypsa() -> Iterator[None]:
    """Keep PyPSA from printing its progress and its notices of future versions, and from setting up logging."""
    root, placeholder = logging.getLogger(), logging.NullHandler()
    loggers = [logging.getLogger(name) for name in ("pypsa", "linopy")]
    levels = [logger.level for logger in loggers]
    # A network calls logging.basicConfig, which does nothing where there is a handler already.
    root.addHandler(placeholder)
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            warnings.simplefilter("ignore", DeprecationWarning)
            yield
    finally:
        root.removeHandler(placeholder)
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def open_network(path: Path) -> "pypsa.Network":
    """Open whatever `pypsa.Network` opens: a netCDF, HDF5 or Excel file, or a folder of CSV files."""
    require_pypsa()
    if not path.exists():
        raise InputError(f"{path} does not exist. Paths are relative to the study file.")
    remedy = 'Save yours with n.export_to_netcdf("network.nc").'
    with quiet_pypsa():
        import pypsa

        try:
            # PyPSA would otherwise ask the internet for its latest version.
            with pypsa.option_context("general.allow_network_requests", False):
                network = pypsa.Network(path)
            # This fills in the carriers that are left empty, as a solve would.
            network.calculate_dependent_values()
        except Exception as error:
            reason = next(iter(str(error).splitlines()), type(error).__name__)
            raise InputError(f"{path} is not a network that PyPSA can open ({reason}). {remedy}") from error
    if network.c.buses.static.empty:
        raise InputError(f"{path} is not a PyPSA network, or is one without buses. {remedy}")
    return network


def create_model(
    network: "pypsa.Network",
    extra_functionality: ExtraFunctionality | None = None,
    options: Mapping[str, Any] | None = None,
) -> "linopy.Model":
    """Do what `n.optimize` does before it calls a solver. `options` are arguments of `n.optimize.create_model`."""
    options = {"include_objective_constant": False, **(options or {})}
    network._multi_invest = int(bool(options.get("multi_investment_periods")))
    network._linearized_uc = bool(options.get("linearized_unit_commitment"))
    network.consistency_check(strict=["unknown_buses", "maintenance", "phase_shift_bounds"])
    model = network.optimize.create_model(consistency_check=False, **options)
    if extra_functionality is not None:
        extra_functionality(network, network.optimize._window.model_index)
    return model


def read_network(network: "pypsa.Network") -> LabelledLP:
    """Read the LP of a network, after `create_model`."""
    return replace(
        read_linopy(network.model, "snapshot"), clock=network_clock(network, network.optimize._window.network_index)
    )


def network_clock(network: "pypsa.Network", snapshots: "pd.Index") -> Clock:
    """Return the clock of some snapshots. Time stamps give the calendar; their lengths and weights are in the LP."""
    weightings = network.snapshot_weightings.loc[snapshots].astype(float)
    duration = weightings["stores"].iloc[0]
    clock = make_clock(list(snapshots), None if is_stamp(snapshots[0]) or duration <= 0 else float(duration))
    weights = weightings["objective"].to_numpy()
    uneven = [name for name, values in weightings.items() if not np.allclose(values, values.iloc[0], 1e-9, 0)]
    irregularity = clock.irregularity
    if network.has_periods:
        irregularity = "the network has investment periods"
        if network._multi_invest:
            weights = weights * network.investment_period_weightings["objective"][snapshots.get_level_values(0)].values
    elif uneven:
        irregularity = f"the snapshots are of uneven length or weight (snapshot_weightings.{uneven[0]})"
    return replace(clock, weights=weights, irregularity=irregularity, storage_hours=float(duration))


def limits_without_effect(network: "pypsa.Network") -> list[str]:
    """Return the global constraints for which neither PyPSA nor `extra_functionality` wrote a row."""
    names = network.c.global_constraints.static.index.unique("name")
    return [name for name in names if f"GlobalConstraint-{name}" not in network.model.constraints]


def warning_of_limits(network: "pypsa.Network") -> list[str]:
    """Return a warning if the network has global constraints that are not in its LP."""
    names = limits_without_effect(network)
    warning = (
        f"The LP has no row for the global constraint {', '.join(names)}: PyPSA does not know its type, or nothing "
        "in the network counts towards it. If your workflow adds it, pass that code as extra_functionality."
    )
    return [warning] if names else []
