"""Hold the timelines of a resumed run to the periods that its stored cases were solved on."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from repsweep.aggregation.methods import KMeans, KMedoids, Tsam, Ward
from repsweep.store.layout import Layout
from repsweep.sweep.planning.description import distance_to_stored, has_periods, is_described
from repsweep.sweep.planning.reductions import Reduced
from repsweep.sweep.planning.resume import refusal


def keep_stored_periods(run: Path, old: Layout, timelines: Mapping[int, Reduced]) -> dict[int, Reduced]:
    """The stored timelines whose clustering now gives other periods, with the stored ones instead.

    Its data and options are the same, so only a library or a processor can have changed its mind.

    Raises:
        InputError: Other periods come from the user's file, or from tsam, whose values the store lacks.
    """
    kept, changes = {}, []
    for at, timeline in timelines.items():
        if not has_periods(old, at) or is_described(old, at, timeline):
            continue
        options, aggregator = timeline.wanted.options, timeline.aggregator
        if isinstance(options, Ward | KMeans | KMedoids):
            sources, sequence = (old.fixed[name].values[at] for name in ("period_source", "period_map"))
            representative = sources[sequence[: options.periods(aggregator).count]].astype(np.int64)
            kept[at] = timeline._replace(reduction=options.restore(aggregator, representative))
            if is_described(old, at, kept[at]):
                continue
        version = json.loads(old.attrs["versions"]).get("tsam") if isinstance(options, Tsam) else None
        than = f" than tsam {version} did" if version else ""
        changes.append(f"the method of timeline {at}, {timeline.wanted.name}, now chooses other periods{than}")
    if changes:
        raise refusal(run, changes[:3])
    return kept


def keep_stored_scaling(old: Layout, timelines: Mapping[int, Reduced]) -> dict[int, Reduced]:
    """Return the timelines that were stored with their extreme periods rescaled too, as repsweep 0.1 did that.

    They go on so, because the cases of one timeline must all see the same series.
    """
    kept = {}
    for index, timeline in timelines.items():
        if timeline.reduction.unscaled is None or not has_periods(old, index):
            continue
        all_rescaled = replace(timeline.reduction, unscaled=None)
        inputs = timeline.aggregator.inputs
        distance = distance_to_stored(old, index, timeline.reduction, inputs)
        if distance_to_stored(old, index, all_rescaled, inputs) < distance - 1e-9:
            kept[index] = timeline._replace(reduction=all_rescaled)
    return kept
