"""How near an iteration comes to this core's limits in arithmetic and in memory traffic.

python benchmarks/limits.py [europe:100]

The limits are measured too: multiplications in registers, and a += b on arrays as large as the solver's own.
The traffic counts each array once for each kernel that reads it, and twice for one that writes it.
"""

import sys
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit
from problems import problem

from repsweep.solver.builtin import kernels
from repsweep.solver.builtin.lanes import LANES, PANEL, lanes, panels, zeros
from repsweep.solver.solve import Solver, prepare


@njit
def multiply(memory: np.ndarray, count: int) -> None:
    """Fused multiplications in registers, as many side by side as a tile has."""
    left, right, factor = panels(memory)[0], panels(memory)[1], lanes(memory)[0]
    for _ in range(count):
        left, right = left - factor * left, right - factor * right
    panels(memory)[0], panels(memory)[1] = left, right


def best_seconds(work: Callable[[], Any]) -> float:
    times = []
    for _ in range(20):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def main() -> None:
    lp, costs = problem(sys.argv[1] if sys.argv[1:] else "europe:100")
    prepare("builtin")
    seconds: Counter[str] = Counter()
    packs: Counter[str] = Counter()

    def timed(name: str, kernel: Callable[..., None]) -> Callable[..., None]:
        def run(first: int, last: int, *arguments: Any) -> None:
            start = time.perf_counter()
            kernel(first, last, *arguments)
            seconds[name] += time.perf_counter() - start
            packs[name] += last - first

        return run

    for name in ("factorise", "reduce", "expand", "residuals"):
        setattr(kernels, name, timed(name, getattr(kernels, name)))
    solver = Solver(lp, "builtin")
    solution = solver.solve(costs[len(costs) // 2])
    newton = solver._backends["builtin"]._optimiser.newton
    packing = newton._packing
    pairs, factor, values = (array[0].nbytes for array in (newton._point.v, newton._factors, packing.matrix.values))
    traffic = {
        "factorise": values + 2 * pairs + 2 * factor,
        "reduce": values + 6 * pairs + factor,
        "expand": values + 6 * pairs + factor,
        "residuals": values + 4.5 * pairs,
    }
    a, b = np.ones((2, int(packing.n_packs * (7 * pairs + factor) / 16)))
    peak_flops = 2 * 2 * PANEL * LANES * 1e6 / best_seconds(lambda: multiply(zeros(2 * PANEL), 1_000_000))
    peak_bytes = 3 * a.nbytes / best_seconds(lambda: np.add(a, b, out=a))
    print(f"Limits: {peak_flops / 1e9:.0f} Gflop/s and {peak_bytes / 1e9:.0f} GB/s.")
    whole, floor = solution.seconds - solution.setup_seconds, 0.0
    for name, per_pack in traffic.items():
        flops = 2 * packing.multiplications * packs[name] / packing.n_packs * (name == "factorise")
        least = flops / peak_flops, per_pack * packs[name] / peak_bytes
        floor += max(least)
        shares = f"{least[0] / seconds[name]:.0%} of the arithmetic limit, " * bool(flops)
        print(
            f"{name}: {seconds[name] / whole:.0%} of the time, {shares}{least[1] / seconds[name]:.0%} of the memory's"
        )
    print(f"An iteration takes {1e3 * whole / solution.iterations:.1f} ms: {whole / floor:.1f} times what they allow.")


if __name__ == "__main__":
    main()
