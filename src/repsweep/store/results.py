"""A run as an xarray Dataset."""

import logging
from pathlib import Path

import numpy as np
import xarray as xr
import zarr

from repsweep.status import Status
from repsweep.store.checksums import ACCEPTED, damaged_cases
from repsweep.store.index import with_flat_index
from repsweep.store.layout import StageLayout
from repsweep.store.reader import (
    DIMENSIONS,
    array_of,
    attributes,
    fixed_names,
    read,
    read_fixed,
    read_stages,
    values,
)

logger = logging.getLogger(__name__)


def open_results(run: str | Path) -> xr.Dataset:
    """Load a run's results as they stand, also while it goes on.

    Args:
        run: The run's folder.

    Returns:
        The store's arrays, with numbers only where a case is optimal. `sel` takes any ensemble parameter
        and any option of a timeline, `method` included. A case whose stored numbers are damaged shows as
        pending, with a warning.

    Raises:
        InputError: The folder holds no run, a damaged one, or one from a later release.
    """
    return read(run, _load_results)


def open_statuses(run: str | Path) -> xr.Dataset:
    """Load only each case's `status`, `message` and `in_study`, with the coordinates that name the cases."""
    return read(run, _load_statuses)


def _load_statuses(group: zarr.Group) -> xr.Dataset:
    stages = read_stages(group)
    arrays: dict[str, np.ndarray] = {}
    for stage in stages.values():
        arrays |= {stage.key(name): values(group[stage.key(name)]) for name in ("status", "message")}
    wanted = {*attributes(group)["coordinates"].split(), *(stage.key("in_study") for stage in stages.values())}
    arrays |= {name: read_fixed(group, name).values for name in fixed_names(group, stages) if name in wanted}
    return _dataset(group, stages, arrays)


def _load_results(group: zarr.Group) -> xr.Dataset:
    stages = read_stages(group)
    fixed = {name: read_fixed(group, name).values for name in fixed_names(group, stages)}
    arrays: dict[str, np.ndarray] = {}
    n_damaged = 0
    for stage in stages.values():
        stage_arrays, damaged = _load_stage(group, stage)
        arrays |= stage_arrays
        n_damaged += damaged
    results = _dataset(group, stages, arrays | fixed)
    if n_damaged:
        notice = f"{n_damaged:,} stored cases are damaged, and count as pending. Run the study again to solve them."
        logger.warning(notice)
        results.attrs["store_notices"] = notice
    return results


def _load_stage(group: zarr.Group, stage: StageLayout) -> tuple[dict[str, np.ndarray], int]:
    """Read a stage's arrays, with NaN for each case that is not optimal. Also count the damaged cases."""
    # The status is written last, so when it is read first, it vouches for all that is read after it.
    status = values(group[stage.key("status")])
    names = [name for name, variable in stage.variables.items() if not variable.is_working]
    arrays = {name: status if name == stage.key("status") else values(group[name]) for name in names}
    damaged = damaged_cases(stage, arrays)
    status[damaged] = Status.PENDING
    for name in stage.checked_results:
        arrays[name][status != Status.OPTIMAL] = np.nan
    del arrays[stage.key("checksum")]
    return arrays, int(damaged.sum())


def _dataset(group: zarr.Group, stages: dict[str, StageLayout], arrays: dict[str, np.ndarray]) -> xr.Dataset:
    """Give arrays their dimensions and attributes, and make the cases selectable by their coordinates."""
    variables = {}
    for name, data in arrays.items():
        attrs = attributes(array_of(group, name))
        shown = {key: value for key, value in attrs.items() if key not in (DIMENSIONS, ACCEPTED, "position")}
        variables[name] = xr.Variable(attrs[DIMENSIONS], data, shown)
    attrs = attributes(group)
    listed = attrs.pop("coordinates").split()
    coordinates = [name for name in arrays if name in listed]
    results = xr.Dataset(variables, attrs=attrs).set_coords(coordinates)
    for dim in dict.fromkeys(["scenario", *(stage.dim for stage in stages.values())]):
        results = with_flat_index(results, dim, [name for name in coordinates if results[name].dims == (dim,)])
    return results
