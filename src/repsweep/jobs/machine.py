"""The cores and memory that this process may really use: containers and batch jobs get less than the machine."""

import os

import psutil
from dask.system import cpu_count
from distributed.system import memory_limit

_LEAST_MB_PER_SLOT = 300


def usable_cores() -> int:
    """Within the affinity mask, the control group's quota and a SLURM job's allocation."""
    allocated = os.environ.get("SLURM_CPUS_ON_NODE", "")
    return min(cpu_count(), int(allocated)) if allocated.isdigit() else cpu_count()


def usable_memory_mb() -> float:
    """Within the control group's limit, the process's own, and a SLURM job's allocation."""
    limits: list[float] = [memory_limit()]
    for variable, times in (("SLURM_MEM_PER_NODE", 1), ("SLURM_MEM_PER_CPU", usable_cores())):
        if (mebibytes := os.environ.get(variable, "")).isdigit() and int(mebibytes):
            limits.append(int(mebibytes) * times * 2**20)
    return min(limits) / 1e6


def local_slots(workers: int | None) -> int:
    """How many cases to solve at a time on this machine, unless the user has said."""
    return workers or max(min(usable_cores(), int(free_memory_mb() // _LEAST_MB_PER_SLOT)), 1)


def free_memory_mb() -> float:
    """As much of the usable memory as other programs have left."""
    return min(usable_memory_mb(), psutil.virtual_memory().available / 1e6)
