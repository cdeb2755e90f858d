"""Draw the paper's figures from a run of `paper.toml`.

python examples/paper_figures.py runs/paper docs
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

from repsweep import analysis, open_results


def main(run: str, folder: str) -> None:
    results = open_results(run)
    days = results.isel(timeline=results["period_hours"].to_numpy() != 120)
    pages = {
        "cost": (analysis.plot_deviation, results, ["cost"]),
        "totals": (analysis.plot_deviation, days, ["wind", "solar", "battery", "transmission"]),
        "regions": (analysis.plot_regional, days, ["wind", "solar", "battery"]),
    }
    for name, (draw, cases, quantities) in pages.items():
        figure, axes = plt.subplots(len(quantities), figsize=(8, 3 * len(quantities)), squeeze=False)
        figure.set_layout_engine("constrained")
        for quantity, ax in zip(quantities, axes.flat, strict=True):
            draw(cases, quantity, ax)
        figure.savefig(Path(folder, f"paper-{name}.png"), dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
