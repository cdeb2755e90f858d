"""The cores and memory that this process may really use: containers and batch jobs get less than the machine."""

import os
import secrets

import psutil
from dask.system import cpu_count
from distributed.system import memory_limit

_LEAST_MB_PER_SLOT = 300
_TOKEN = secrets.token_hex(8)


def process_identity() -> str:
    """Return a text that no other process on any machine returns, not even a fork of this one."""
    return f"{_TOKEN}-{os.getpid()}"


def usable_cores() -> int:
    """Return the cores within the affinity mask, the control group's quota and a SLURM job's allocation."""
    allocated = os.environ.get("SLURM_CPUS_ON_NODE", "")
    return min(cpu_count(), int(allocated)) if allocated.isdigit() else cpu_count()


def usable_memory_mb() -> float:
    """Return the memory within the control group's limit, the process's own, and a SLURM job's allocation."""
    limits: list[float] = [memory_limit()]
    allocated_cpus = _whole_number("SLURM_CPUS_ON_NODE") or usable_cores()
    for mebibytes in (_whole_number("SLURM_MEM_PER_NODE"), _whole_number("SLURM_MEM_PER_CPU") * allocated_cpus):
        if mebibytes:
            limits.append(mebibytes * 2**20)
    return min(limits) / 1e6


def free_memory_mb() -> float:
    """Return as much of the usable memory as other programs have left."""
    return min(usable_memory_mb(), psutil.virtual_memory().available / 1e6)


def local_slots(workers: int | None) -> int:
    """Return how many cases to solve at a time on this machine: `workers`, or what cores and memory allow."""
    if workers:
        return workers
    return max(min(usable_cores(), int(free_memory_mb() // _LEAST_MB_PER_SLOT)), 1)


def _whole_number(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdigit() else 0
