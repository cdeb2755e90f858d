"""The inputs of a user's own model: its builds, and the series in them that periods are chosen by."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from repsweep.data.inputs import Inputs, Series
from repsweep.errors import InputError
from repsweep.model.base import Parameters, Quantity
from repsweep.model.compiled import DESIGN, OutputValues
from repsweep.model.existing.builds import Build, Builds
from repsweep.model.existing.labelled import Name
from repsweep.model.existing.reducing.pattern import Pattern, as_profile
from repsweep.model.existing.reducing.projection import cost_profiles

DEMAND, AVAILABILITY = "demand", "availability"
Variant = tuple[object, ...]
"""A value for each timeline parameter."""


@dataclass(frozen=True, eq=False, kw_only=True)
class BuiltInputs(Inputs):
    """The inputs for one value of the timeline parameters.

    Attributes:
        builds: Those of its scenarios.
        blank_outputs: Every cell that any scenario of the study has, with NaN in it.
        quantities: Those of all scenarios.
        policies: The rows that are policy limits in all scenarios.
        coordinates: Each region's longitude and latitude.
        variants: In what `read_for` returns, the inputs for each value of the timeline parameters.
        build_checksums: There too, a checksum of each build and of the code that took part.
    """

    builds: Builds
    blank_outputs: Mapping[str, OutputValues]
    quantities: Sequence[Quantity]
    policies: frozenset[Name]
    coordinates: Mapping[str, tuple[float, float]]
    variants: Mapping[Variant, "BuiltInputs"] = field(default_factory=dict)
    build_checksums: Mapping[str, str] = field(default_factory=dict)

    def checksums(self) -> dict[str, str]:
        """Return nothing: the series come from the builds, which have checksums of their own."""
        return {}


def variant_of(parameters: Parameters, timeline_parameters: Sequence[str]) -> Variant:
    """Return a scenario's values of the timeline parameters."""
    return tuple(getattr(parameters, name) for name in timeline_parameters)


def make_inputs(by_variant: Mapping[Variant, Builds], checksums: Mapping[str, str]) -> BuiltInputs:
    """Return the inputs of the first variant, with those of all as its `variants`."""
    everything = [build for builds in by_variant.values() for build in builds.by_key.values()]
    policies = [{build.structure.row_names[kind] for kind in build.meaning.policy_limits} for build in everything]
    notices = [notice for build in everything for notice in build.meaning.notices]
    quantities = {quantity.name: quantity for build in everything for quantity in build.meaning.quantities}
    coordinates = {name: place for build in everything for name, place in build.meaning.coordinates.items()}
    blank_outputs = _blank_outputs(everything)
    variants = {}
    for variant, builds in by_variant.items():
        clock = builds.base.structure.clock
        for key, build in builds.by_key.items():
            own = build.structure.clock
            if (len(own), own.step_hours) != (len(clock), clock.step_hours):
                raise InputError(
                    f"the scenario {key} has {len(own):,} steps of {own.step_hours:g} h, and that of [model] has "
                    f"{len(clock):,} of {clock.step_hours:g} h. Name the argument that changes them under [model], "
                    'as in timeline_parameters = ["year"].'
                )
        variants[variant] = BuiltInputs(
            _series(builds.base),
            step_hours=clock.step_hours,
            start=clock.start,
            skips_leap_days=not any("-02-29" in label for label in clock.labels),
            notices=list(dict.fromkeys(notices)),
            builds=builds,
            blank_outputs=blank_outputs,
            quantities=list(quantities.values()),
            policies=frozenset(set.intersection(*policies)),
            coordinates=coordinates,
        )
    return replace(next(iter(variants.values())), variants=variants, build_checksums=checksums)


def _blank_outputs(builds: Sequence[Build]) -> dict[str, OutputValues]:
    blank = {DESIGN: OutputValues(("design_variable",), "", {})}
    for meaning in (build.meaning for build in builds):
        blank[DESIGN].cells.update({(name,): np.nan for name in meaning.design})
        for name, output in meaning.outputs.items():
            if output.terms:
                blank.setdefault(name, OutputValues(output.dims, output.unit, {}))
                blank[name].cells.update(dict.fromkeys(output.terms, np.nan))
    return blank


def _series(build: Build) -> dict[str, Series]:
    """Return all that varies in time, with a positive mean. What one thing has several times over counts once."""
    groups: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
    shapes_of: dict[tuple[str, ...], list[np.ndarray]] = defaultdict(list)
    for group, name, values in _varying(build):
        profile = as_profile(values, np.isfinite(values))
        if isinstance(profile, float):
            continue
        shape = profile / profile[np.argmax(abs(profile))]
        if any(abs(shape - other).max() < 1e-10 for other in shapes_of[name.labels]):
            continue
        shapes_of[name.labels].append(shape)
        label = " ".join(name.labels) or name.component
        if label in groups[group]:
            label = f"{label} ({len(groups[group]) + 1})"
        groups[group][label] = (-profile if profile.mean() < 0 else profile) + 0.0
    if not groups:
        groups["constant"]["1"] = np.ones(len(build.structure.clock))
    return {group: Series(list(own), np.column_stack(list(own.values()))) for group, own in sorted(groups.items())}


def _varying(build: Build) -> Iterator[tuple[str, Name, np.ndarray]]:
    pattern, meaning = build.structure.pattern, build.meaning
    if not isinstance(pattern, Pattern):
        return
    balances = {pattern.row_names[kind] for kind in meaning.demand_balances}
    # Of a series that one thing has twice, the first gives the name, so the known ones go first.
    for name, values in sorted(pattern.series(), key=lambda pair: pair[0].component not in meaning.series_names):
        yield DEMAND if name in balances else meaning.series_names.get(name.component, name.component), name, values
    for name, profile in zip(pattern.column_names, cost_profiles(pattern, build.cost.unpack()), strict=True):
        if isinstance(profile, np.ndarray):
            yield "cost", name, profile
