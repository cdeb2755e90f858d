"""The table of bounds on each probe scenario's least cost on the full series. Each method has its own proof."""

from repsweep.store.layout import Variable
from repsweep.sweep.case import CaseKey
from repsweep.sweep.coordinates import unpadded
from repsweep.sweep.stages.base import CaseInputs, StagePlan, cells_at
from repsweep.sweep.stages.probing.probe import PROBE_SCENARIO
from repsweep.sweep.stages.selection import BySelection, Chooser


class Bounds(BySelection[Chooser, CaseInputs]):
    """A bound is infinite only if the method has none to give. A solve that gave up fails the case."""

    name = "bounds"

    def plan(self) -> StagePlan | None:
        if not self.methods or self.context.info.has_integers:
            return None
        probe_scenarios = self.context.layout.fixed.get(PROBE_SCENARIO)
        if probe_scenarios is None:  # The probes were refused.
            return None
        cells = [
            (scenario, selection)
            for selection, method in self.methods.items()
            if self.is_wanted(method)
            for scenario in unpadded(probe_scenarios.values[:, selection])
        ]
        bound = Variable(unit=self.context.model.cost_unit)
        return StagePlan(self.shared_table({"cost_lower_bound": bound, "cost_upper_bound": bound}), cells_at(cells))

    def is_wanted(self, method: Chooser) -> bool:
        """Return whether a method's options ask for bounds."""
        return True

    def fixes_capacities(self, column: int) -> bool:
        return True

    def dependencies(self, key: CaseKey) -> list[CaseKey]:
        return [self.last_round(key.column)] if self.methods[key.column].needs_workers else []
