"""The case that ends a round. It waits for the round's probes, and the next round's wait for it."""

import numpy as np

from repsweep.status import Status
from repsweep.sweep.case import CaseKey
from repsweep.sweep.stages.base import CaseInputs, StoredResults
from repsweep.sweep.stages.probing.probe import probes_of
from repsweep.sweep.stages.selection import Choose, Chooser
from repsweep.sweep.stages.workspace import CaseFailed


def no_probe_solved() -> CaseFailed:
    """Return the failure of a round that has nothing to go by."""
    return CaseFailed(Status.SKIPPED, "None of its probes was solved.")


class ConcludeRound(Choose[Chooser, CaseInputs]):
    """It stores the next round's choice or, when the search is over, the final one."""

    def _probes_in(self, key: CaseKey) -> list[CaseKey]:
        probes = probes_of(self.context.layout, key.column)
        return [probe for (round_number, _), probe in probes.items() if round_number == key.row]

    def solved_probes(self, key: CaseKey, results: StoredResults) -> list[CaseKey]:
        """Return those probes of a round that have a result."""
        return [probe for probe in self._probes_in(key) if not np.isnan(results.number(probe, "probe_score"))]

    def dependencies(self, key: CaseKey) -> list[CaseKey]:
        round_before = [key._replace(row=key.row - 1)] if key.row else []
        return round_before + self._probes_in(key)

    def later_cases(self, key: CaseKey) -> list[CaseKey]:
        rounds = super().later_cases(key)
        return rounds + [probe for later in rounds for probe in self._probes_in(later)]
