"""The [slurm] table, of a study or of a site's own file."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from repsweep.sweep.study.faults import Table

_UNITS = {"K": 2**-10, "M": 1, "G": 2**10, "T": 2**20}


def _matching(pattern: str, advice: str) -> AfterValidator:
    """Return a validator that demands a pattern of a text, and otherwise gives the advice."""

    def check(text: str) -> str:
        if not re.fullmatch(pattern, text, re.IGNORECASE):
            raise ValueError(advice)
        return text

    return AfterValidator(check)


def mebibytes(text: str) -> int:
    """Return an amount of memory in MiB, as SLURM counts it, with GB for 1024 MB.

    >>> mebibytes("64GB"), mebibytes("1.5 GiB"), mebibytes("500M")
    (65536, 1536, 500)
    """
    number = text.upper().rstrip("KMGTIB ")
    return round(float(number) * _UNITS[text[len(number) :].strip()[0].upper()])


Name = Annotated[str, _matching(r"[\w.,:@+][\w.,:@+-]*", "a name takes only letters, digits and . , : @ + - _")]
Memory = Annotated[str, _matching(r"(?=.*[1-9])\d+(\.\d+)? ?[KMGT](i?B)?", 'write memory with its unit, as in "64GB"')]
Time = Annotated[
    str,
    _matching(r"(?=.*[1-9])(\d+-\d+(:\d+){0,2}|\d+:\d+:\d+)", 'write a time as "HH:MM:SS" or "DAYS-HH:MM:SS"'),
]
Directive = Annotated[
    str, _matching(r"-[^\x00-\x1f]+", 'write one option of sbatch on one line, as in "--constraint=avx2"')
]
_LISTED = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)


class SlurmSettings(Table):
    """The [slurm] table. What it leaves out comes from Dask's `jobqueue.yaml`, and then from SLURM."""

    mode: Literal["jobs", "allocation"] = "jobs"
    nodes: Annotated[int, Field(ge=1)] = 1
    partition: Name | None = None
    account: Name | None = None
    qos: Name | None = None
    walltime: Time | None = None
    cores: Annotated[int, Field(ge=1)] | None = None
    memory: Memory | None = None
    memory_per_cpu: Memory | None = None
    max_jobs: Annotated[int, Field(ge=1)] = 4
    prologue: Annotated[list[str], _LISTED] | None = None
    directives: Annotated[list[Directive], _LISTED] | None = None
    scheduler_interface: Name | None = None
    worker_interface: Name | None = None
    driver_walltime: Time | None = None
    driver_memory: Memory = "2GB"

    @model_validator(mode="after")
    def _one_memory(self) -> Self:
        if self.memory and self.memory_per_cpu:
            raise ValueError("give memory or memory_per_cpu, not both")
        return self
