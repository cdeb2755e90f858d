"""A model small enough to solve by hand, whose cases can be told to go wrong.

A plant at `price` a GW and imports at `fuel` a GWh serve a load. The plant may be capped by `limit`.
"""

import ctypes
import os
import signal
import time
from pathlib import Path

import numpy as np
from pyomo.core import NonNegativeReals, Var

import repsweep


class ToyParameters(repsweep.Parameters):
    price: float = 100.0
    fuel: float = 1.0
    limit: float = 1000.0
    imports: float = 1000.0
    nap: float = 0.0
    trouble: str = ""
    folder: str = ""


class Toy(repsweep.Model):
    parameters = ToyParameters
    cost_unit = "€"
    demand_balances = ("balance",)

    def read(self, path):
        header, *rows = (path / "load.txt").read_text(encoding="utf-8").splitlines()
        return repsweep.Inputs({"load": repsweep.Series(header.split("|"), [row.split("|") for row in rows])})

    def build(self, m, timeline, p):
        load = timeline.series["load"]
        m.size = Var(load.labels, bounds=(0, p.limit))
        m.made = Var(load.labels, m.steps, within=NonNegativeReals)
        m.bought = Var(load.labels, m.steps, bounds=(0, p.imports))

        @m.Constraint(load.labels, m.steps)
        def balance(m, r, t):
            return m.made[r, t] + m.bought[r, t] >= load[t, r]

        @m.Constraint(load.labels, m.steps)
        def capped(m, r, t):
            return m.made[r, t] <= m.size[r]

        @m.Expression()
        def yearly_imports(m):
            return sum(timeline.weight[t] * bought for (_, t), bought in m.bought.items())

    def cost(self, m, timeline, p):
        if "faulthandler" in __import__("sys")._xoptions:  # Only where cases are solved, not in the trial build.
            misbehave(p)
        return p.price * sum(m.size.values()) + p.fuel * m.yearly_imports

    def outputs(self, m, timeline, p):
        sizes = {("plant", r): size for r, size in m.size.items()}
        return {"capacity": repsweep.Output(sizes, "GW", ("technology", "region"))}


def misbehave(p):
    if p.folder:
        with open(os.path.join(p.folder, "attempts.txt"), "a") as file:
            print(p.trouble or "-", p.price, os.getpid(), os.environ.get("SLURM_JOB_ID", "-"), file=file)
    time.sleep(p.nap)
    print("about to do:", p.trouble)
    if p.trouble == "crash":
        ctypes.string_at(0)
    elif p.trouble == "hang":
        time.sleep(3600)
    elif p.trouble == "hold the GIL":
        ctypes.PyDLL(None).sleep(2)
    elif p.trouble == "eat memory":
        eaten = [np.ones(5_000_000) for _ in range(100) if not time.sleep(0.01)]
        print(len(eaten))
    elif p.trouble == "need memory":
        # Two cases must hold it at once, however far apart their processes start.
        while Path(p.folder, "attempts.txt").read_text().count("\n") < 2:
            time.sleep(0.05)
        held = np.ones(40_000_000)
        time.sleep(1.5)
        del held
    elif p.trouble == "kill its worker":
        os.kill(os.getppid(), signal.SIGKILL)
    elif p.trouble == "raise":
        raise ValueError("a slip in the model")
    elif p.trouble == "wait":
        while not os.path.exists(os.path.join(p.folder, "go")):
            time.sleep(0.1)
