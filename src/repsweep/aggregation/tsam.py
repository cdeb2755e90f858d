"""tsam's methods, an optional extra."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from repsweep.aggregation.periods import Periods
from repsweep.aggregation.reduction import Reduction, Storage
from repsweep.data.inputs import Inputs
from repsweep.errors import InputError
from repsweep.patterns import by_name


def by_tsam(
    inputs: Inputs, periods: Periods, n_periods: int, storage: Storage, seed: int, options: Mapping[str, Any]
) -> Reduction:
    """Hand all series to `tsam.aggregate`, as columns named "<series> <label>", and take its periods as they are.

    Args:
        options: Its keywords. `cluster`, `segments` and `extremes` are tables of their classes' arguments.
    """
    import pandas as pd
    from threadpoolctl import threadpool_limits

    try:
        import tsam
    except ImportError:
        raise InputError("this method needs tsam. Install it: pip install 'repsweep[tsam]'") from None

    names = {name: [f"{name} {label}" for label in series.labels] for name, series in inputs.series.items()}
    values = np.hstack([series.values for series in inputs.series.values()])[: periods.count * periods.length]
    index = pd.date_range("2001-01-01", periods=len(values), freq=pd.Timedelta(hours=inputs.step_hours))
    frame = pd.DataFrame(values, index, [column for own in names.values() for column in own]).sort_index(axis=1)
    keywords = dict(options)
    if "weights" in keywords:
        keywords["weights"] = by_name("weights", keywords["weights"], list(frame), words=True)
    # tsam seeds nothing, and its k-means draws from NumPy's global generator.
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(seed)  # noqa: NPY002
    try:
        classes = {"cluster": tsam.ClusterConfig, "segments": tsam.SegmentConfig, "extremes": tsam.ExtremeConfig}
        keywords |= {key: make(**keywords[key]) for key, make in classes.items() if key in keywords}
        with threadpool_limits(1), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Number of distinct clusters")
            result = tsam.aggregate(
                frame, n_periods, period_duration=periods.hours, temporal_resolution=inputs.step_hours, **keywords
            )
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(
            f"tsam refuses its options: {error}. Its columns are named like {frame.columns[0]!r}."
        ) from None
    finally:
        np.random.set_state(state)  # noqa: NPY002

    # Clusters go into the order of the year, each placed where its most central member is.
    labels = np.asarray(result.cluster_assignments)
    centres = result.clustering.cluster_centers or ()
    place = {
        label: centres[label]
        if label < len(centres) and labels[centres[label]] == label
        else periods.nearest_to_centroid(np.flatnonzero(labels == label))
        for label in np.unique(labels).tolist()
    }
    order = sorted(place, key=place.__getitem__)
    chosen = pd.concat([result.cluster_representatives.loc[label] for label in order])
    durations = result.segment_durations
    return replace(
        periods.reduction(np.array([place[label] for label in labels.tolist()]), storage),
        values={name: chosen[columns].to_numpy(float) for name, columns in names.items()},
        lengths=None if durations is None else np.concatenate([durations[label] for label in order]).astype(int),
    )
