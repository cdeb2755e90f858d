"""From a run's Dataset to advice, tables, figures and the report. Nothing here solves.

Functions that compare take two optional arguments. `reference` names the timeline to compare with, as in
`{"n_periods": 100}`; by default it is the benchmark or, in a run without one, the longest timeline.
`thresholds` says, by quantity, from where a region counts, as in `{"wind": 0.4}`.
"""

from repsweep.analysis.advice import recommend
from repsweep.analysis.comparison import by_timeline, mape, rank_methods
from repsweep.analysis.deviations import deviation, envelope
from repsweep.analysis.figures.errors import plot_deviation, plot_regional, plot_regret, plot_solve_time
from repsweep.analysis.figures.sources import (
    plot_calendar,
    plot_error_sources,
    plot_input_error,
    plot_variance,
)
from repsweep.analysis.flatness import near_optimal
from repsweep.analysis.sources import error_sources, variance_shares
from repsweep.analysis.tables import days_needed, summary

__all__ = [
    "by_timeline",
    "days_needed",
    "deviation",
    "envelope",
    "error_sources",
    "mape",
    "near_optimal",
    "plot_calendar",
    "plot_deviation",
    "plot_error_sources",
    "plot_input_error",
    "plot_regional",
    "plot_regret",
    "plot_solve_time",
    "plot_variance",
    "rank_methods",
    "recommend",
    "summary",
    "variance_shares",
]
