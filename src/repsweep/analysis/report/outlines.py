"""Coasts and borders for the report's maps.

`outlines.npy.gz` holds Natural Earth's countries at 1:50 million, which are in the public domain, taken from the
package world-atlas 2.0.2 and thinned to points about 0.1° apart. It is a table of longitude and latitude in hundredths
of a degree, in which a row of `_BREAK` ends each line.
"""

import gzip
import io
from importlib.resources import files

import numpy as np

_BREAK = -32768
_MOST_POINTS = 12_000
_LEAST_MARGIN_DEGREES = 1.0


def outlines_around(points: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Find the extent of a map of some points, and the outlines in and around it.

    Args:
        points: Longitude and latitude in degrees, as (point, 2).

    Returns:
        The map's south-west and north-east corners as (2, 2), and the outlines as (point, 2) with a row of NaN after
        each line. Those are None if the points cannot be in degrees.
    """
    low, high = points.min(axis=0), points.max(axis=0)
    margin = 0.2 * (high - low).max()
    if (abs(points) > (180, 90)).any():
        return np.array([low - margin, high + margin]), None
    margin = max(margin, _LEAST_MARGIN_DEGREES)
    bounds = np.array([low - margin, high + margin])

    packed = np.load(io.BytesIO(gzip.decompress(files(__package__).joinpath("outlines.npy.gz").read_bytes())))
    is_break = packed[:, 0] == _BREAK
    degrees = packed / 100
    # The chart is seldom of the map's shape, so it shows more on two sides.
    reach = (bounds[1] - bounds[0]).max()
    inside = (abs(degrees - bounds.mean(axis=0)) <= 1.2 * reach).all(axis=1) & ~is_break
    is_end = inside & ~(np.roll(inside, 1) & np.roll(inside, -1))
    every = int(inside.sum()) // _MOST_POINTS + 1
    kept = is_end | (inside & (np.arange(len(packed)) % every == 0))
    first_outside = ~inside & np.roll(inside, 1)
    return bounds, np.where(inside[:, None], degrees, np.nan)[kept | first_outside]
