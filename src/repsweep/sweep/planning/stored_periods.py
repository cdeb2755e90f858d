"""Hold the timelines of a resumed run to the periods that its stored cases were solved on."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from repsweep.aggregation.methods import KMeans, KMedoids, Segments, Tsam, Ward
from repsweep.aggregation.segments import segment_reduction
from repsweep.store.layout import Layout
from repsweep.store.provenance import installations
from repsweep.sweep.context import PlannedTimeline
from repsweep.sweep.coordinates import unpadded
from repsweep.sweep.planning.description import distance_to_stored, is_described
from repsweep.sweep.planning.resume import refusal
from repsweep.sweep.selections import has_periods

_MOST_NAMED = 3


def keep_stored_periods(
    run: Path, stored: Layout, timelines: Mapping[int, PlannedTimeline]
) -> dict[int, PlannedTimeline]:
    """Return the stored timelines whose clustering now gives other periods, with the stored periods instead.

    Their data and options are the same, so only another library or processor can have made the difference.

    Raises:
        InputError: Other periods come from the user's file, or from tsam, whose values the store lacks.
    """
    kept, changes = {}, []
    for position, timeline in timelines.items():
        if not has_periods(stored, position) or is_described(stored, position, timeline):
            continue
        restored = _with_stored_periods(stored, position, timeline)
        if restored is not None and is_described(stored, position, restored):
            kept[position] = restored
            continue
        change = f"the method of timeline {position}, {timeline.spec.name}, now chooses other periods"
        tsam_versions = {installation.versions.get("tsam", "") for installation in installations(stored.attrs)}
        tsam_version = " or ".join(sorted(tsam_versions - {""}))
        if isinstance(timeline.spec.options, Tsam) and tsam_version:
            change += f" than tsam {tsam_version} did"
        changes.append(change)
    if changes:
        raise refusal(run, changes[:_MOST_NAMED])
    return kept


def _with_stored_periods(stored: Layout, position: int, timeline: PlannedTimeline) -> PlannedTimeline | None:
    """Rebuild a timeline from its stored periods, if its method is one whose periods say all."""
    options, aggregator = timeline.spec.options, timeline.aggregator
    if isinstance(options, Segments):
        return timeline._replace(reduction=segment_reduction(unpadded(stored.fixed["segment_length"].values[position])))
    if not isinstance(options, Ward | KMeans | KMedoids):
        return None
    sources = stored.fixed["period_source"].values[position]
    sequence = stored.fixed["period_map"].values[position, : options.periods(aggregator).count]
    return timeline._replace(reduction=options.restore(aggregator, sources[sequence].astype(np.int64)))


def keep_stored_scaling(stored: Layout, timelines: Mapping[int, PlannedTimeline]) -> dict[int, PlannedTimeline]:
    """Return the timelines that were stored with their extreme periods rescaled too, as repsweep 0.1 did that.

    They go on so, because the cases of one timeline must all see the same series.
    """
    kept = {}
    for position, timeline in timelines.items():
        if timeline.reduction.unscaled is None or not has_periods(stored, position):
            continue
        all_rescaled = replace(timeline.reduction, unscaled=None)
        inputs = timeline.aggregator.inputs
        distance = distance_to_stored(stored, position, timeline.reduction, inputs)
        if distance_to_stored(stored, position, all_rescaled, inputs) < distance - 1e-9:
            kept[position] = timeline._replace(reduction=all_rescaled)
    return kept
