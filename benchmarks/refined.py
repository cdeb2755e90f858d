"""`refined` beside the clustering methods, on Europe's 27 scenarios, and what choosing costs. It can be resumed.

python benchmarks/refined.py [RUN]
"""

import sys
import tomllib
from pathlib import Path

import repsweep
from repsweep.analysis.labels import timeline_names

DAYS = [10, 15, 25, 50]


def main() -> None:
    study = tomllib.loads((Path(__file__).parents[1] / "examples" / "europe.toml").read_text(encoding="utf-8"))
    study["aggregation"] = [
        {"method": ["refined", "ward", "kmeans"], "n_periods": DAYS},
        {"method": "ward", "extremes": "all", "n_periods": [days - 3 for days in DAYS]},
    ]
    study["redispatch"] = {"method": ["refined", "ward"], "n_periods": 25}
    results = repsweep.run(repsweep.Study(study), sys.argv[1] if sys.argv[1:] else "runs/refined", workers=1)
    worst = 100 * abs(repsweep.analysis.deviation(results).reset_coords(drop=True))
    table = worst.max([dim for dim in worst.dims if dim != "timeline"]).to_pandas().set_axis(timeline_names(results))
    table["days"] = results["actual_periods"].to_numpy()
    table["regret"], table["unserved"] = (
        (100 * results["regret"]).max("scenario"),
        results["unserved_energy"].max("scenario"),
    )
    print(table.round(1).to_string())
    benchmarks = float(results["solve_seconds"].sel({"method": "benchmark"}).sum())
    for days in DAYS:
        own = results.sel(selection_n_periods=days)
        choosing = float(own["probe_solve_seconds"].sum() + own["selection_solve_seconds"].sum())
        gaps = [
            100 * (own[f"cost_{side}_bound"] / results["cost"].sel({"method": "benchmark"}).variable - 1)
            for side in ("lower", "upper")
        ]
        print(
            f"{days} days: choosing solves for {choosing:.0f} s, {choosing / benchmarks:.0%} of the benchmarks' "
            f"{benchmarks:.0f} s. The bounds take {float(own['bounds_solve_seconds'].sum()):.0f} s, and lie at",
            " and ".join(f"{float(gap.min()):+.1f} to {float(gap.max()):+.1f} %" for gap in gaps),
        )


if __name__ == "__main__":
    main()
