"""The study of `overhead.py` written the usual way: a PyPSA network for each case, solved by HiGHS in a loop.

    pip install pypsa
    python benchmarks/pypsa_loop.py [--solver hipo]

It solves the central scenario at the middle of each fifth of the range of days, and checks the costs against
repsweep's. Time grows faster than the days, so this sample understates the loop's. Both sides count CPU time.
"""

import argparse
import logging
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
from overhead import whole_run
from problems import GRID, problem

from repsweep import Timeline
from repsweep.aggregation.methods import Ward
from repsweep.model.europe.parameters import EuropeParameters
from repsweep.model.europe.technologies import Technologies
from repsweep.model.registry import ModelSource
from repsweep.solver.solve import Solver

SAMPLE = (3, 9, 15, 21, 27)


def least_cost(timeline: Timeline, p: EuropeParameters, solver: str) -> float:
    """Each day is an investment period, which is how PyPSA closes storage day by day."""
    costs, n, count = Technologies(timeline.tables, p), pypsa.Network(), len(timeline.periods)
    n.set_snapshots(pd.MultiIndex.from_product([range(1, count + 1), range(24)]))
    n.investment_periods = range(1, count + 1)
    n.investment_period_weightings["objective"] = np.array(timeline.weight[::24]) / 365
    n.snapshot_weightings["objective"] = 365.0
    demand, factor = (
        pd.DataFrame(s.values, n.snapshots, s.labels) for s in map(timeline.series.get, ("demand", "capacity_factor"))
    )
    sites, lines = (pd.DataFrame(timeline.tables[name]).T.infer_objects() for name in ("sites", "lines"))
    regions, free = demand.columns, {"p_nom_extendable": True}
    n.add("Bus", regions.append(regions + " store"))
    n.add("Load", regions, bus=regions, p_set=demand)
    yearly = sites["technology"].map(costs.yearly_cost)
    n.add(
        "Generator",
        sites.index,
        bus=sites["region"],
        p_max_pu=factor[sites.index],
        capital_cost=yearly,
        p_nom_max=p.potential_factor * sites["potential"],
        **free,
    )
    for k in costs.of_kind("thermal"):
        n.add(
            "Generator",
            regions + f" {k}",
            bus=regions,
            capital_cost=costs.yearly_cost(k),
            marginal_cost=costs.running_cost(k),
            **free,
        )
    stores = regions + " store"
    n.add(
        "Store",
        stores,
        bus=stores,
        e_nom_extendable=True,
        e_cyclic=True,
        e_cyclic_per_period=True,
        capital_cost=costs.yearly_cost("battery"),
    )
    n.add("Link", regions + " charge", bus0=regions, bus1=stores, efficiency=p.battery_efficiency, **free)
    n.add("Link", regions + " discharge", bus0=stores, bus1=regions, **free)
    km = lines["km"].to_numpy() / 1000
    for suffix, (a, b) in ((" out", ("from", "to")), (" back", ("to", "from"))):
        n.add(
            "Link",
            lines.index + suffix,
            bus0=lines[a].to_numpy(),
            bus1=lines[b].to_numpy(),
            efficiency=1 - p.line_loss * km,
            capital_cost=costs.yearly_cost("line") * km / 2,
            **free,
        )

    m = n.optimize.create_model(multi_investment_periods=True)
    for line in lines.index:
        m.add_constraints(m["Link-p_nom"].at[f"{line} out"] - m["Link-p_nom"].at[f"{line} back"] == 0)
    thermal = m["Generator-p"].loc[:, n.generators.index.difference(sites.index)].sum("name")
    weight = pd.Series(timeline.weight, n.snapshots)
    m.add_constraints((thermal * weight).sum() <= (1 - p.vre_share) * weight @ demand.sum(axis=1))
    options = {} if solver == "choose" else {"solver": solver, "run_crossover": "off"}
    n.optimize.solve_model(
        solver_name="highs", io_api="direct", solver_options={"threads": 1, "output_flag": False, **options}
    )
    return n.objective


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--solver", nargs="+", default=["hipo"], help="HiGHS's method; 'choose' is its default")
    logging.disable(logging.WARNING)
    source, p = ModelSource.find("europe", Path()), EuropeParameters(**GRID[13])
    inputs = source.read("europe8", Path())
    ours = whole_run(1)[1]
    for solver in parser.parse_args().solver:
        seconds = []
        for days in SAMPLE:
            timeline, start = (
                Timeline(inputs, Ward(n_periods=days).reduce(source.aggregator(inputs, p))),
                time.process_time(),
            )
            theirs = least_cost(timeline, p, solver)
            seconds.append(time.process_time() - start)
            lp, costs = problem(f"europe:{days}")
            if not (differ := abs(theirs / Solver(lp).solve(costs[13]).objective - 1)) < 1e-6:
                raise SystemExit(f"At {days} days the costs differ by {differ:.0e}.")
            print(f"{days} days: {seconds[-1]:.1f} s, and the costs differ by {differ:.0e}", flush=True)
        loop = np.mean(seconds) * 30 * len(GRID)
        print(f"With {solver}: {loop:,.0f} s for the loop, {ours:.0f} s for repsweep: {loop / ours:.0f} times.")


if __name__ == "__main__":
    main()
