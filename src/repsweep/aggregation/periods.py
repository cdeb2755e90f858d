"""Cut series into periods, and let one period stand for each cluster of them."""

from functools import cached_property

import numpy as np

from repsweep.aggregation.reduction import Reduction, Storage
from repsweep.data.inputs import Series
from repsweep.errors import InputError

_MOST_PERIODS = 20_000
"""Clustering takes memory by the square of their number."""


def whole_steps(option: str, hours: float, step_hours: float) -> int:
    """Convert `hours` to a whole number of the series' steps. `option` names the value in an error."""
    steps = hours / step_hours
    if round(steps) < 1 or abs(steps - round(steps)) > 1e-9:
        raise InputError(
            f"{option} = {hours:g} is not a whole number of the data's {step_hours:g}-hour steps. "
            f"Use a multiple of {step_hours:g}."
        )
    return round(steps)


class Periods:
    """Features cut into periods of equal length, each a vector of all its values.

    Steps left over at the end are too few to be a period. They add their share of a period to the weight
    of the representative whose first steps are most like them.

    Attributes:
        labels: The features, in the order that each step of a vector has them.
        length: The steps in a period.
        hours: The hours in a period.
        count: The number of whole periods.
        vectors: Their values, shape (count, length × features).
        has_rest: Whether steps are left over.
    """

    def __init__(self, features: Series, step_hours: float, period_hours: float) -> None:
        self.length = whole_steps("period_hours", period_hours, step_hours)
        if not features.labels:
            raise InputError("the model's `features` has no column to compare periods by. Give it one.")
        # A fixed order of columns gives the same rounding, and so the same ties, however they came.
        self.labels = sorted(features.labels)
        values = features.values[:, np.argsort(features.labels)]
        self.count = len(values) // self.length
        if self.count == 0:
            raise InputError(
                f"period_hours = {period_hours:g} is longer than the data. Use at most {len(values) * step_hours:g}."
            )
        if self.count > _MOST_PERIODS:
            raise InputError(
                f"the data hold {self.count:,} periods of {period_hours:g} hours, and the limit is "
                f"{_MOST_PERIODS:,}. Use longer periods, or fewer years."
            )
        self.hours = period_hours
        self.vectors = values[: self.count * self.length].reshape(self.count, -1)
        self._rest = values[self.count * self.length :].ravel()
        self.has_rest = bool(self._rest.size)
        self._unit = float(abs(values).max()) or 1.0

    def check_count(self, n_periods: int) -> None:
        """Refuse more representatives than there are periods."""
        if n_periods > self.count:
            raise InputError(
                f"n_periods is too large: the data hold {self.count} periods of {self.hours:g} hours. "
                f"Use at most {self.count}."
            )

    @cached_property
    def squared_distances(self) -> np.ndarray:
        """The squared Euclidean distance between every two periods, shape (count, count)."""
        from scipy.spatial.distance import pdist, squareform

        return squareform(pdist(self.vectors, "sqeuclidean"))

    def _nearest(self, distance: np.ndarray) -> int:
        # Both members of a pair are equally near. Rounding lets the earlier one win on every machine.
        return int(np.argmin((distance / self._unit).round(10)))

    def nearest_to_centroid(self, members: np.ndarray) -> int:
        """Return the member of a cluster that lies nearest its mean. `members` are indices of periods."""
        members = np.sort(members)
        vectors = self.vectors[members]
        to_centroid = np.linalg.norm(vectors - vectors.mean(axis=0), axis=1)
        return int(members[self._nearest(to_centroid)])

    def medoid(self, members: np.ndarray) -> int:
        """Return the member of a cluster with the least sum of distances to the others."""
        members = np.sort(members)
        distances = np.sqrt(self.squared_distances[np.ix_(members, members)])
        return int(members[self._nearest(distances.mean(axis=0))])

    def reduction(self, representative: np.ndarray, storage: Storage) -> Reduction:
        """Build the reduction in which each period is replaced by the period `representative[period]`."""
        sources, sequence, counts = np.unique(representative, return_inverse=True, return_counts=True)
        weights = counts.astype(float)
        if self.has_rest:
            first_steps = self.vectors[sources, : self._rest.size]
            nearest = self._nearest(np.linalg.norm(first_steps - self._rest, axis=1))
            weights[nearest] += self._rest.size / self.vectors.shape[1]
            sequence = np.append(sequence, nearest)
        return Reduction(self.length, sources, weights, sequence, storage)
