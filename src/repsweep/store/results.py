"""A run as an xarray Dataset."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from repsweep.status import Status
from repsweep.store.index import with_flat_index
from repsweep.store.reader import DIMENSIONS, read, read_layout, values


def open_results(run: str | Path) -> xr.Dataset:
    """Load a run's results as they stand, also while it goes on.

    Args:
        run: The run's folder.

    Returns:
        The store's arrays, with numbers only where a case is optimal. `sel` takes any ensemble parameter
        and any option of a timeline.

    Raises:
        InputError: The folder holds no run, a damaged one, or one from a later release.
    """
    return read(run, _load)


def _load(group: Any) -> xr.Dataset:
    def variable(name: str, data: np.ndarray) -> xr.Variable:
        attrs = {key: value for key, value in group[name].attrs.items() if key != "position"}
        return xr.Variable(attrs.pop(DIMENSIONS), data, attrs)

    layout = read_layout(group)
    arrays = {}
    for stage in layout.stages.values():
        # The status is written last, so when it is read first, it vouches for all that is read after it.
        status = values(group[stage.key("status")])
        for name in stage.variables:
            data = status if name == stage.key("status") else values(group[name])
            if name in stage.results:
                data[status != Status.OPTIMAL] = np.nan
            if name != stage.key("checksum"):
                arrays[name] = variable(name, data)
    fixed = {name: variable(name, array.values) for name, array in layout.fixed.items()}
    coordinates = [name for name, array in layout.fixed.items() if array.coordinate]
    results = xr.Dataset(arrays | fixed, attrs=layout.attrs | {"stages": group.attrs["stages"]}).set_coords(coordinates)
    for dim in dict.fromkeys(["scenario", *(stage.dim for stage in layout.stages.values())]):
        results = with_flat_index(results, dim, [name for name in coordinates if results[name].dims == (dim,)])
    return results
