"""The small system that is left when the blocks are eliminated: the border's columns z and rows.

[ −H  F' ]                     [ dz ]
[  F  0  ]  +  Σ blocks' S  ·  [ dy ]  =  right-hand side
"""

import numpy as np
from scipy import sparse

from repsweep.solver.builtin.blocks import Blocks
from repsweep.solver.builtin.frontal import NOWHERE, FrontalFactor
from repsweep.solver.builtin.kernels import PIVOT_SHARE
from repsweep.solver.builtin.packing import Packing
from repsweep.solver.builtin.standard_form import StandardForm
from repsweep.solver.builtin.supernodes import Pattern
from repsweep.solver.builtin.team import Team, even_ranges

_SHORT_COLUMN = 8
"""Entries."""
_PARTS, _FEWEST_PACKS_TO_SPLIT = 4, 40


class Border:
    """The border's own constraints, and where the blocks' Schur complements S go in its matrix.

    Its columns and then its rows are numbered together, as *items*.

    Attributes:
        columns, rows: Their positions in the standard form.
        bounded: The columns with an upper bound, counted within the border.
        matrix: [0 F'; F 0], with F the entries of border columns in border rows.
        n_entries: For each item, how many entries and variable bounds it has in the whole problem.
        multiplications: The work of one factorisation.
        factor_entries: How many numbers it stores.
    """

    def __init__(self, form: StandardForm, blocks: Blocks, packing: Packing, team: Team) -> None:
        self.columns, self.rows = blocks.border_columns, blocks.border_rows
        self.n_columns, self.size = len(self.columns), len(self.columns) + len(self.rows)
        self.bounded = np.flatnonzero(np.isfinite(form.upper[self.columns]))
        self.upper, self.rhs = form.upper[self.columns][self.bounded], form.rhs[self.rows]
        n = form.matrix.shape[1]
        entries = np.bincount(form.matrix.indices, minlength=n) + np.bincount(form.capacity + 1, minlength=n + 1)[1:]
        self.n_entries = np.concatenate([entries[self.columns], np.diff(form.matrix.indptr)[self.rows]])
        own = form.matrix[self.rows][:, self.columns].tocoo()
        lower = sparse.csr_array((own.data, (own.row + self.n_columns, own.col)), (self.size, self.size))
        self.matrix = lower + lower.T
        self._squares = self.matrix.power(2)
        self._sign = np.where(np.arange(self.size) < self.n_columns, -1.0, 1.0)
        self.multiplications, self.factor_entries = 0.0, 0
        if not self.size:
            return

        n_packs, width, _ = packing.item.shape
        shared = packing.item[0, : packing.n_shared, 0] if n_packs else np.full(packing.n_shared, self.size)
        private = packing.item[:, packing.n_shared :]
        self._factor = factor = FrontalFactor(self._pattern(shared[shared < self.size], private), team)
        self._packs_by_part = [slice(*packs) for packs in even_ranges(n_packs, factor.n_parts)]
        self.multiplications, self.factor_entries = factor.multiplications, factor.values.size

        # Only the lower triangle of each S counts.
        above = np.arange(width)[:, None] < np.arange(width)
        self._own = factor.positions(own.row + self.n_columns, own.col), own.data
        self._shared_at = factor.positions(shared[:, None], shared)
        self._shared_at[above[: packing.n_shared, : packing.n_shared]] = NOWHERE
        self._private_at = np.empty((n_packs, width - packing.n_shared, width, packing.item.shape[2]), np.uint32)

        def locate(_: int, part: int) -> None:
            packs = self._packs_by_part[part]
            self._private_at[packs] = factor.positions(private[packs, :, None], packing.item[packs, None], part)
            self._private_at[packs, above[packing.n_shared :]] = NOWHERE

        team.run(factor.n_parts, locate)

    def _pattern(self, shared: np.ndarray, private: np.ndarray) -> Pattern:
        """`private` has the items by pack, slot and lane."""
        n_packs, _, n_lanes = private.shape
        pack, _, lane = met = np.nonzero(private < self.size)
        shape = n_packs * n_lanes, self.size
        cliques = sparse.csr_array((np.ones(len(pack)), (pack * n_lanes + lane, private[met])), shape)
        meets_blocks = np.isin(np.arange(self.size), np.append(shared, private[met]))
        is_column = self._sign < 0
        first = is_column & ~meets_blocks & (self.n_entries <= _SHORT_COLUMN)
        last = ~is_column & ~meets_blocks & (abs(self.matrix) @ first == 0)
        parts = even_ranges(n_packs, _PARTS if n_packs >= _FEWEST_PACKS_TO_SPLIT else 1)
        block_part = np.repeat(np.arange(len(parts)), [(end - start) * n_lanes for start, end in parts])
        return Pattern(self.matrix, cliques, shared, first, last, block_part)

    def factorise(self, h: np.ndarray, shared: np.ndarray, private: np.ndarray, pivot_floor: float) -> None:
        """Assemble and factor the matrix.

        Args:
            h: The diagonal H.
            shared: The rows of S of the shared slots, summed over all blocks.
            private: The other rows of S, by pack, row, column and lane.
            pivot_floor: What the diagonal of each row gains.
        """
        if not self.size:
            return
        factor = self._factor
        factor.assemble([(self._private_at[packs], private[packs]) for packs in self._packs_by_part])
        factor.values[factor.diagonal[: self.n_columns]] -= h
        factor.add(*self._own)
        factor.add(self._shared_at, shared)

        diagonal = abs(factor.values[factor.diagonal]) + pivot_floor * (self._sign > 0)
        # A row with no diagonal of its own gets the one that eliminating the columns would give it.
        natural = diagonal + self._squares @ ((self._sign < 0) / diagonal)
        factor.values[factor.diagonal] = self._sign * (diagonal + PIVOT_SHARE * natural)
        factor.factorise(scale=1 / np.sqrt(natural))

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        """Solve with the matrix that was factored last."""
        return self._factor.solve(rhs) if self.size else rhs
