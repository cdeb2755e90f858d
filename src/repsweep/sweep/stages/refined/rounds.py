"""The case that ends a round of `refined`."""

from dataclasses import dataclass

import numpy as np

from repsweep.aggregation.methods import Refined
from repsweep.sweep.case import CaseKey
from repsweep.sweep.coordinates import unpadded
from repsweep.sweep.stages.base import Results, StoredResults
from repsweep.sweep.stages.probing.probe import probes_of
from repsweep.sweep.stages.probing.rounds import ConcludeRound, no_probe_solved
from repsweep.sweep.stages.refined.features import ProbeResult
from repsweep.sweep.stages.refined.search import Round, conclude
from repsweep.sweep.stages.workspace import Workspace


@dataclass(frozen=True)
class RoundInputs:
    """All rounds so far, and the number of probes that a full round has."""

    method: Refined
    rounds: list[Round]
    n_probes: int


class ChoosePeriods(ConcludeRound[Refined, RoundInputs]):
    """It stores the next round's periods or, when the search is over, the best round's."""

    method = Refined

    def inputs(self, key: CaseKey, results: StoredResults) -> RoundInputs:
        rounds = [self._read_round(key._replace(row=number), results) for number in range(key.row + 1)]
        n_probes = 1 + max(number for _, number in probes_of(self.context.layout, key.column))
        return RoundInputs(self.methods[key.column], rounds, n_probes)

    def _read_round(self, key: CaseKey, results: StoredResults) -> Round:
        probes = [_read_probe(probe, results) for probe in self.solved_probes(key, results)]
        if key.row == 0:
            return Round(None, None, probes)
        before = key._replace(row=key.row - 1)
        representative = unpadded(results.array(before, "selection_map"))
        return Round(representative, unpadded(results.array(before, "selection_reason")), probes)

    @staticmethod
    def solve(workspace: Workspace, inputs: RoundInputs) -> Results:
        if not any(one.probes for one in inputs.rounds):
            raise no_probe_solved()
        conclusion = conclude(workspace.aggregator, inputs.method, inputs.rounds, inputs.n_probes)
        last = inputs.rounds[-1]
        return {
            "selection_map": conclusion.representative,
            "selection_reason": conclusion.reasons,
            "selection_score": last.score if last.probes else np.nan,
            "selection_best": conclusion.best_round,
            "selection_final": float(conclusion.is_final),
        }


def _read_probe(key: CaseKey, results: StoredResults) -> ProbeResult:
    """Read a solved probe, without the padding of its arrays."""
    unserved = results.array(key, "probe_unserved")
    count = int(np.isfinite(unserved).sum())
    return ProbeResult(
        score=results.number(key, "probe_score"),
        cost=results.number(key, "probe_cost"),
        unserved=unserved[:count],
        shortfall=results.array(key, "probe_shortfall")[:count],
        scarce=results.array(key, "probe_scarce")[:count],
        features=results.array(key, "probe_features")[:count],
    )
