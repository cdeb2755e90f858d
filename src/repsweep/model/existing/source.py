"""What a network and a function have in common as the model of a study."""

import json
import logging
import time
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numpy as np

from repsweep.aggregation.reduction import Reduction
from repsweep.aggregation.timeline import Timeline
from repsweep.data.inputs import Inputs
from repsweep.errors import InputError
from repsweep.model.base import Model, Parameters, Quantity
from repsweep.model.existing.builds import Build, Builder, Builds
from repsweep.model.existing.inputs import AVAILABILITY, DEMAND, BuiltInputs, Variant, make_inputs, variant_of
from repsweep.model.existing.packing import checksum
from repsweep.model.existing.reducing.pattern import Pattern
from repsweep.model.existing.reducing.steps import StepMap
from repsweep.model.registry import ModelSource

logger = logging.getLogger(__name__)

Scenario = TypeVar("Scenario", bound=Parameters)

_MOST_NAMED = 3


class ExistingModel(Model):
    """Stands for a user's own model wherever a `Model` is expected. `compile_model` projects its builds."""

    storage = "linked"
    energy_unit = "MWh"
    _is_projected = True
    build = cost = outputs = None  # type: ignore[assignment]

    def prepare(self, inputs: Inputs, p: Any) -> Inputs:
        assert isinstance(inputs, BuiltInputs)
        return inputs.variants[variant_of(p, self.timeline_parameters)]

    def quantities_of(self, inputs: Inputs) -> Sequence[Quantity]:
        assert isinstance(inputs, BuiltInputs)
        return inputs.quantities

    def net_load(self, inputs: Inputs) -> tuple[np.ndarray, np.ndarray]:
        demand, weather = super().net_load(inputs)
        if DEMAND in inputs.series:
            demand = inputs.series[DEMAND].values.sum(axis=1)
        if AVAILABILITY in inputs.series:
            weather = inputs.series[AVAILABILITY].scaled_to_peak().values.mean(axis=1)
        return demand, weather


@dataclass(frozen=True)
class ExistingSource(ModelSource, ABC):
    """A model that its own tool builds for the full series. Workers get its builds, and never run the user's code.

    Attributes:
        demand_balances, policy_limits: The constraints that the study names as such, if it does.
    """

    demand_balances: tuple[str, ...] | None = None
    policy_limits: tuple[str, ...] | None = None

    place_of_data: ClassVar[str] = "[model]"
    build_seconds_per_entry: ClassVar[float] = 1e-7

    @abstractmethod
    def build_all(self, scenarios: Sequence[Parameters], data: Any, folder: Path, builder: Builder) -> Builds:
        """Build the scenarios of one variant. The first has the values of [model]."""

    def code_checksums(self, scenarios: Sequence[Parameters], folder: Path) -> dict[str, str]:
        """Return a checksum of each file of code that only some scenarios use."""
        return {}

    def read_for(self, scenarios: Iterable[Parameters], data: Any, folder: Path, options: Any) -> Inputs:
        if options != type(options)():
            raise InputError("[data] says how to read tables of series, and this model reads its own. Remove it.")
        by_variant: dict[Variant, list[Parameters]] = defaultdict(list)
        for parameters in scenarios:
            by_variant[variant_of(parameters, self.load().timeline_parameters)].append(parameters)
        start, builder = time.monotonic(), Builder()
        built = {variant: self.build_all(own, data, folder, builder) for variant, own in by_variant.items()}
        n_builds = sum(len(builds.by_key) for builds in built.values())
        logger.info("Built the model %d times in %.1f s", n_builds, time.monotonic() - start)

        checksums = self.code_checksums([one for own in by_variant.values() for one in own], folder)
        for key, build in (pair for builds in built.values() for pair in builds.by_key.items()):
            checksums[f"the LP of {key}"] = build.checksum
            if build.meaning.demand_balances:
                checksums[f"the demand balances or policy limits of {key}"] = _checksum_of_roles(build)
        return make_inputs(built, checksums)

    def build_checksums(self, inputs: Inputs) -> Mapping[str, str]:
        assert isinstance(inputs, BuiltInputs)
        return inputs.build_checksums

    def why_not_operable(self, inputs: Inputs) -> str:
        assert isinstance(inputs, BuiltInputs)
        return max(build.meaning.why_not_operable for build in inputs.builds.by_key.values())

    def trial_timeline(self, inputs: Inputs) -> Timeline:
        return Timeline(inputs, Reduction.first(inputs.n_steps))

    def check_timeline(self, inputs: Inputs, reduction: Reduction) -> None:
        assert isinstance(inputs, BuiltInputs)
        steps = StepMap(Timeline(inputs, reduction))
        # Only a method that makes up values can fail on one cost and not on another like it.
        distinct = {
            (build.structure, build.cost if reduction.values or steps.repeats_periods else None): build
            for build in inputs.builds.by_key.values()
        }
        for build in distinct.values():
            if reason := build.refusal(steps):
                raise InputError(reason)

    def timeline_notices(self, inputs: Inputs, reduction: Reduction) -> list[str]:
        assert isinstance(inputs, BuiltInputs)
        pattern = inputs.builds.base.structure.pattern
        if not isinstance(pattern, Pattern) or reduction.storage != "cyclic" or len(reduction.sequence) == 1:
            return []
        opened = [str(pattern.column_names[state]) for state, row in pattern.balances.items() if row.opening]
        notice = (
            "With cyclic storage each period ends on the level that it began with, and first levels are dropped. So "
            f"these cannot be filled or drawn down over the series: {listed(opened)}. Linked storage allows that."
        )
        return [notice] if opened else []


def announced(scenarios: Mapping[str, Scenario]) -> Iterator[tuple[str, Scenario]]:
    """Yield the scenarios to build, by their keys. Once the second is built, say if the rest will take long."""
    start = time.monotonic()
    for number, (key, scenario) in enumerate(scenarios.items()):
        if number == 2 and (minutes := (time.monotonic() - start) * (len(scenarios) - 2) / 60) > 1:
            logger.warning("Building the model for %d scenarios, which takes about %.0f min.", len(scenarios), minutes)
        logger.info("Building the model for %s", key)
        start = time.monotonic()
        yield key, scenario


def listed(names: Sequence[str]) -> str:
    """Return the first few of some names, and how many more there are."""
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def take_names(table: dict[str, Any], key: str) -> tuple[str, ...] | None:
    """Remove from [model] a key that takes one name or a list of them, and return those."""
    value = table.pop(key, None)
    names = [value] if isinstance(value, str) else value
    if names is not None and not (isinstance(names, list) and all(isinstance(name, str) for name in names)):
        raise InputError(f'{key} = {value!r}: give a list of names in quotes, such as ["one", "another"].')
    return None if names is None else tuple(names)


def structural_among(scenarios: Sequence[Parameters], builds: Sequence[Build]) -> frozenset[str]:
    """Return some parameters whose values tell which constraints each of some scenarios has."""
    values = [{name: json.dumps(value, sort_keys=True, default=str) for name, value in one} for one in scenarios]

    def suffice(names: set[str]) -> bool:
        structure_of: dict[tuple[str, ...], object] = {}
        keys = (tuple(own[name] for name in names) for own in values)
        pairs = zip(keys, (build.structure for build in builds), strict=True)
        return all(structure_of.setdefault(key, structure) is structure for key, structure in pairs)

    structural = set(values[0])
    for name in values[0]:
        if suffice(structural - {name}):
            structural.remove(name)
    return frozenset(structural)


def _checksum_of_roles(build: Build) -> str:
    kinds = build.meaning.demand_balances | build.meaning.policy_limits
    return checksum(json.dumps(sorted(build.structure.row_names[kind] for kind in kinds)))
