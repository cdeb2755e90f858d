"""Choose where to cut the chain of steps into blocks.

Short blocks fill the lanes, stay in cache and have little fill. But each cut sends the rows that cross it, such as
storage balances, to the border. A rough forecast of an iteration's time weighs the two. Its constants were fitted to
Europe and to PyPSA networks of 5 to 80 nodes, and only their ratios matter.
"""

from dataclasses import dataclass

import numpy as np

from repsweep.solver.builtin.lanes import LANES
from repsweep.solver.builtin.standard_form import StandardForm

_SHORTEST_PERIOD = 16
"""Steps. Shorter periods are joined."""
_LENGTHS = 4, 6, 8, 12, 16, 24, 48, 72, 96, 144, 240, 480
"""Steps. These fit whole days, so that zeros such as the night's tend to fall in the same slots of each block."""


def cut(form: StandardForm, row: np.ndarray, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the block of each step and its place in it. Both end with a -1, for the step -1.

    Args:
        row, column: Those of each entry of the matrix.
    """
    n_steps = int(max(form.rows.step.max(initial=-1), form.columns.step.max(initial=-1))) + 1
    if n_steps == 0:
        return np.array([-1]), np.array([-1])
    row_step, column_step = form.rows.step[row], form.columns.step[column]
    reaching = np.flatnonzero((row_step != column_step) & (column_step >= 0) & (row_step >= 0))
    first, last = form.rows.step.copy(), form.rows.step.copy()
    np.minimum.at(first, row[reaching], column_step[reaching])
    np.maximum.at(last, row[reaching], column_step[reaching])
    links = last > first
    crossing = np.cumsum(np.bincount(first[links], minlength=n_steps) - np.bincount(last[links], minlength=n_steps))

    # Periods end where no row crosses. Short ones are joined, and long ones cut into equal pieces.
    starts = [0]
    for end in (np.flatnonzero(crossing == 0) + 1).tolist():
        if end - starts[-1] >= _SHORTEST_PERIOD or end == n_steps:
            starts.append(end)
    periods = np.diff(starts)
    within_period = np.arange(n_steps) - np.repeat(starts[:-1], periods)
    shape = _Shape(
        periods=periods,
        within_period=within_period,
        present=_kinds_by_step(form, n_steps),
        rows=(form.rows.step >= 0).sum() / n_steps,
        links=links.sum() / n_steps,
        shared=_count_dense_items(form, column, n_steps),
    )
    longest = int(periods.max())
    equal_pieces = {-(-longest // pieces) for pieces in (1, 2, 3, 4, 8, 16, 24, 32, 40)}
    length = min(sorted(equal_pieces.union(n for n in _LENGTHS if n < longest)), key=shape.iteration_seconds)
    offset = within_period % length
    return np.append(np.cumsum(offset == 0) - 1, -1), np.append(offset, -1)


@dataclass(frozen=True)
class _Shape:
    """What the time of an iteration depends on.

    Attributes:
        periods: The lengths of the stretches of steps that no row joins.
        within_period: Each step's place in its period.
        present: For each step, a bit for each kind of column that it has.
        rows: The mean number of rows in a step.
        links: Those of them that reach into another step.
        shared: The number of rows and columns of no step that most blocks meet.
    """

    periods: np.ndarray
    within_period: np.ndarray
    present: np.ndarray
    rows: float
    links: float
    shared: int

    def iteration_seconds(self, length: int) -> float:
        """Forecast the time of an iteration with blocks of `length` steps, with its share of the set-up."""
        pieces = -(-self.periods // length)
        n_packs = -(-pieces.sum() // LANES)
        front = self.shared + 2 * self.links
        network = self.rows - self.links

        # Every block has a slot for each column that any block has at that place.
        offset = self.within_period % length
        by_offset = np.argsort(offset, kind="stable")
        slots = np.bitwise_or.reduceat(self.present[by_offset], np.searchsorted(offset[by_offset], np.arange(length)))
        columns = 5e-8 * np.bitwise_count(slots).sum()
        # Stores join the network's rows of all a block's steps, so the fill of a step grows with their number.
        growth = min(1.5e-11 * network**2 * front, 1e-12 * self.links * front**2) + 2e-11 * self.rows
        factor = length * (1.2e-11 * network * front**2 + growth * length)
        blocks = n_packs * (LANES * (columns + factor) + 1e-9 * front**2)

        cut_rows = self.links * pieces[pieces > 1].sum()
        dense = 1e-11 * (self.shared + cut_rows) ** 3 + 1e-8 * (self.shared + cut_rows) ** 2
        chain = 1e-11 * self.shared**3 + cut_rows * (front * (2e-11 * front + 1e-8) + 2e-7) + 1e-4
        set_up = 5e-7 * length * self.rows
        return float(blocks + min(dense, chain) + set_up)


def _kinds_by_step(form: StandardForm, n_steps: int) -> np.ndarray:
    """Kinds share bits where there are too many for a table, as a forecast need not be exact."""
    timed = form.columns.step >= 0
    n_bits = min(int(form.columns.kind.max(initial=0)) + 1, 16 * len(timed) // n_steps + 64)
    present = np.zeros((n_steps, n_bits), bool)
    present[form.columns.step[timed], form.columns.kind[timed] % n_bits] = True
    return np.packbits(present, axis=1)


def _count_dense_items(form: StandardForm, column: np.ndarray, n_steps: int) -> int:
    n_columns = form.matrix.shape[1]
    entries = np.bincount(column, minlength=n_columns) + np.bincount(form.capacity + 1, minlength=n_columns + 1)[1:]
    lengths = np.append(entries[form.columns.step < 0], np.diff(form.matrix.indptr)[form.rows.step < 0])
    return int((4 * lengths >= n_steps).sum())
