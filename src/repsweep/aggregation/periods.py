"""Cut series into periods, and let one period stand for each cluster of them."""

import numpy as np

from repsweep.aggregation.timeline import Reduction, Storage
from repsweep.data.inputs import Series
from repsweep.errors import InputError


class Periods:
    """Features cut into periods of equal length, each a vector of all its values.

    Steps left over at the end are too few to be a period. They add their share of a period to the weight
    of the representative whose first steps are most like them.
    """

    def __init__(self, features: Series, step_hours: float, period_hours: float) -> None:
        steps = period_hours / step_hours
        self.length = round(steps)
        if self.length < 1 or abs(steps - self.length) > 1e-9:
            raise InputError(
                f"period_hours = {period_hours:g} is not a whole number of the data's {step_hours:g}-hour "
                f"steps. Use a multiple of {step_hours:g}."
            )
        # A fixed order of columns gives the same rounding, and so the same ties, however they came.
        values = features.values[:, np.argsort(features.labels)]
        self.count = len(values) // self.length
        if self.count == 0:
            raise InputError(
                f"period_hours = {period_hours:g} is longer than the data. Use at most {len(values) * step_hours:g}."
            )
        self.hours = period_hours
        self.vectors = values[: self.count * self.length].reshape(self.count, -1)
        self._rest = values[self.count * self.length :].ravel()

    def check_count(self, n_periods: int) -> None:
        """Refuse more representatives than there are periods."""
        if n_periods > self.count:
            raise InputError(
                f"n_periods is too large: the data hold {self.count} periods of {self.hours:g} hours. "
                f"Use at most {self.count}."
            )

    def nearest_to_centroid(self, members: np.ndarray) -> int:
        """The member of a cluster that lies nearest its mean."""
        members = np.sort(members)
        vectors = self.vectors[members]
        distance = np.linalg.norm(vectors - vectors.mean(axis=0), axis=1)
        # Both members of a pair are equally near. Rounding lets the earlier one win on every machine.
        return int(members[np.argmin(distance.round(10))])

    def reduction(self, representative: np.ndarray, storage: Storage) -> Reduction:
        """The reduction in which each period is replaced by the period `representative[period]`."""
        sources, sequence, counts = np.unique(representative, return_inverse=True, return_counts=True)
        weights = counts.astype(float)
        if self._rest.size:
            distance = np.linalg.norm(self.vectors[sources, : self._rest.size] - self._rest, axis=1)
            nearest = np.argmin(distance.round(10))
            weights[nearest] += self._rest.size / self.vectors.shape[1]
            sequence = np.append(sequence, nearest)
        return Reduction(self.length, sources, weights, sequence, storage)
