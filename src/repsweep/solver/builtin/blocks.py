"""Cut the chain of steps into blocks that all fit one pattern, and find the border that joins them.

A column belongs to the block of its step. So does a row, unless it reaches into another block. What
belongs to no block is the *border*: capacities, yearly limits, and the rows that were cut through. Each row
and column gets a *slot* in the common pattern, by its kind and its step's place in the block. A block
that lacks a slot is later given a harmless stand-in there.
"""

import numpy as np

from repsweep.solver.builtin.cutting import cut
from repsweep.solver.builtin.keys import distinct, numbered
from repsweep.solver.builtin.standard_form import StandardForm


class Blocks:
    """The place of every row and column.

    Slots of rows and of the border share one numbering: rows from 0 to `n_rows`, then the border.

    Attributes:
        count: The number of blocks.
        row_block, column_block: The block, or -1 for the border.
        row_slot, column_slot: The slot, where there is a block. Columns with an upper bound come first.
        border_columns, border_rows: Those of no block. In this order they are the border's *items*.
        item: For each block and border slot, the item, or -1.
        n_shared: The first border slots, which mean the same item in every block.
        capacity_slot: For each column, the slot of the capacity that bounds it, or -1.
        entries: Block, row or border slot, column slot and value of each entry of a block's column.
        couplings: Block, row slot, border slot and value of each entry of a border column in a block's row.
    """

    def __init__(self, form: StandardForm) -> None:
        matrix = form.matrix.tocoo()
        row, column, value = matrix.row.astype(int), matrix.col.astype(int), matrix.data
        block_of, offset_of = cut(form, row, column)
        self.count = int(block_of.max()) + 1
        self.column_block, self.row_block = block_of[form.columns.step], block_of[form.rows.step]
        block = self.column_block[column]
        self.row_block[row[(block >= 0) & (block != self.row_block[row])]] = -1
        self.border_columns = np.flatnonzero(self.column_block < 0)
        self.border_rows = np.flatnonzero(self.row_block < 0)
        self.row_slot, self.n_rows = _slots(self.row_block, offset_of[form.rows.step], form.rows.kind)

        # A block meets the border in three ways: its columns enter border rows (outward), border columns enter its
        # rows (inward), and capacities bound its columns (capped). Each meeting has a block, an item and a kind.
        column_item = np.cumsum(self.column_block < 0) - 1
        row_item = np.cumsum(self.row_block < 0) - 1 + len(self.border_columns)
        outward = np.flatnonzero((block >= 0) & (self.row_block[row] < 0))
        inward = np.flatnonzero((block < 0) & (self.row_block[row] >= 0))
        capped = np.flatnonzero(form.capacity >= 0)
        meetings = (
            (block[outward], row_item[row[outward]], 3 * form.columns.kind[column[outward]]),
            (self.row_block[row[inward]], column_item[column[inward]], 3 * form.rows.kind[row[inward]] + 1),
            (self.column_block[capped], column_item[form.capacity[capped]], 3 * form.columns.kind[capped] + 2),
        )
        places = form.columns.step[column[outward]], form.rows.step[row[inward]], form.columns.step[capped]
        met_block, met_item, met_kind = map(np.concatenate, zip(*meetings, strict=True))
        met = self._border_slots(met_block, met_item, met_kind, np.concatenate(places))
        outward_slot, inward_slot, capacity_slot = np.split(self.n_rows + met, np.cumsum([len(outward), len(inward)]))

        self.capacity_slot = np.full(len(form.capacity), -1)
        self.capacity_slot[capped] = capacity_slot
        unbounded = np.isinf(form.upper)
        keys = unbounded, offset_of[form.columns.step], form.columns.kind, self.capacity_slot
        self.column_slot, self.n_columns = _slots(self.column_block, *keys)
        self.n_bounded = int(self.column_slot[~unbounded].max(initial=-1)) + 1

        slot = self.row_slot[row]
        slot[outward] = outward_slot
        own = block >= 0
        self.entries = block[own], slot[own], self.column_slot[column[own]], value[own]
        self.couplings = self.row_block[row[inward]], slot[inward], inward_slot, value[inward]

    def _border_slots(self, block: np.ndarray, item: np.ndarray, kind: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Fill `item` and `n_shared`, and return the border slot of each meeting of a block and an item.

        An item that most blocks meet has a slot to itself. The others share slots with the items that play
        the same part in other blocks, so the pattern stays narrow however many there are.
        """
        n_items = len(self.border_columns) + len(self.border_rows)
        pairs, pair = numbered(block * n_items + item)
        pair_block, pair_item = np.divmod(pairs, max(n_items, 1))
        first = np.full(len(pairs), np.iinfo(int).max)
        n_steps = step.max(initial=0) + 1
        np.minimum.at(first, pair, kind * n_steps + step)
        shared = 2 * np.bincount(pair_item, minlength=n_items)[pair_item] > self.count
        order = np.argsort(first, kind="stable")
        slot = np.empty(len(pairs), int)
        keys = ~shared, np.where(shared, pair_item, first // n_steps)
        slot[order], n_slots = _slots(pair_block[order], *(key[order] for key in keys))
        self.n_shared = int(slot[shared].max(initial=-1)) + 1
        self.item = np.full((self.count, n_slots), -1)
        self.item[pair_block, slot] = pair_item
        self.item[:, slot[shared]] = pair_item[shared]
        return slot[pair]


def _slots(block: np.ndarray, *keys: np.ndarray) -> tuple[np.ndarray, int]:
    """Number the distinct keys in rising order. Equal keys in one block get a number each.

    Returns:
        The number of each line, or -1 where it has no block, and how many numbers there are.
    """
    inside = np.flatnonzero(block >= 0)
    slot = np.full(len(block), -1)
    if not inside.size:
        return slot, 0
    digits = [key[inside].astype(int) + 1 for key in keys]
    code = numbered(np.ravel_multi_index(digits, [digit.max() + 1 for digit in digits]))[1]
    n_codes = code.max() + 1

    # `repeat` counts the earlier lines with the same code in the same block.
    joint = block[inside] * n_codes + code
    if len(distinct(joint)) == len(joint):
        slot[inside] = code
        return slot, int(n_codes)
    order = np.argsort(joint, kind="stable")
    position = np.arange(len(order))
    repeat = np.empty(len(order), int)
    repeat[order] = position - np.maximum.accumulate(np.where(np.diff(joint[order], prepend=-1), position, 0))
    copies = np.zeros(n_codes, int)
    np.maximum.at(copies, code, repeat + 1)
    slot[inside] = (np.cumsum(copies) - copies)[code] + repeat
    return slot, int(copies.sum())
