"""The user's environment variables at `submit`: which reach the jobs, and which would override the study."""

import os
import shlex
from collections.abc import Iterable
from typing import NamedTuple

_NEEDED_IN_JOBS = ("REPSWEEP_", "GRB_LICENSE_FILE", "NUMBA_CACHE_DIR", "PYTHONPATH", "XDG_CACHE_HOME", "XDG_DATA_HOME")
_SHORT_OPTIONS = {
    "-A": "--account",
    "-C": "--constraint",
    "-G": "--gpus",
    "-M": "--clusters",
    "-O": "--overcommit",
    "-S": "--core-spec",
    "-i": "--input",
    "-k": "--no-kill",
    "-m": "--distribution",
    "-p": "--partition",
    "-q": "--qos",
    "-t": "--time",
}
_SAME_OPTION = {
    # Names that a variable has for an option, and options of which a job can have only one.
    "--cluster": "--clusters",
    "--cpu-freq-req": "--cpu-freq",
    "--burst-buffer": "--bb",
    "--req-switch": "--switches",
    "--timelimit": "--time",
    "--no-requeue": "--requeue",
    "--mem-per-cpu": "--mem",
    "--mem-per-gpu": "--mem",
    "--mem-per-node": "--mem",
}
_NEVER_APPLIED = ("SBATCH_ARRAY_INX", "SBATCH_ERROR", "SBATCH_WAIT")
"""These would make many jobs of one, hide its errors, or keep `sbatch` from returning."""


class SbatchVariables(NamedTuple):
    """The user's SBATCH_* variables. Left alone, each would win over the same option in a batch script."""

    applied: dict[str, str]
    ignored: dict[str, str]

    def notes(self) -> list[str]:
        """Say who won."""
        notes = []
        if self.ignored:
            notes.append(f"Ignoring {_listed(self.ignored)} from your environment: the study and its scripts decide.")
        if self.applied:
            notes.append(f"Your environment gives the jobs {_listed(self.applied)}, which the study does not set.")
        return notes


def _listed(variables: dict[str, str]) -> str:
    return ", ".join(f"{name}={shlex.quote(value)}" for name, value in sorted(variables.items()))


def needed_in_jobs() -> dict[str, str]:
    """Return the variables that say where data, licence and code are. A site's `--export=NONE` would lose them."""
    return {
        name: value
        for name, value in sorted(os.environ.items())
        if name.startswith(_NEEDED_IN_JOBS) and name.isidentifier()
    }


def sbatch_variables(scripts: Iterable[str]) -> SbatchVariables:
    """Sort the SBATCH_* variables by whether any of the batch scripts sets their option."""
    lines = [line for script in scripts for line in script.splitlines()]
    options = parse_options(line.removeprefix("#SBATCH ") for line in lines if line.startswith("#SBATCH "))
    variables = SbatchVariables({}, {})
    for name, value in os.environ.items():
        if name.startswith("SBATCH_"):
            option = "--" + name.removeprefix("SBATCH_").lower().replace("_", "-")
            is_overridden = _SAME_OPTION.get(option, option) in options or name in _NEVER_APPLIED
            (variables.ignored if is_overridden else variables.applied)[name] = value
    return variables


def chosen_clusters(directives: Iterable[str]) -> str:
    """Return the clusters that the directives name, or else the environment; "" for the local one."""
    from_environment = os.environ.get("SBATCH_CLUSTERS") or os.environ.get("SLURM_CLUSTERS", "")
    return parse_options(directives).get("--clusters", from_environment)


def parse_options(directives: Iterable[str]) -> dict[str, str]:
    """Return the options of `sbatch` in some directives, by their long names.

    >>> parse_options(["-M west -Cavx2", "--exclusive", "--mem-per-cpu=2G"])
    {'--clusters': 'west', '--constraint': 'avx2', '--exclusive': '', '--mem': '2G'}
    """
    options, option = {}, ""
    for word in (word.strip("'\"") for line in directives for word in line.split()):
        if word.startswith("--"):
            option, _, value = word.partition("=")
        elif word.startswith("-"):
            option, value = _SHORT_OPTIONS.get(word[:2], word[:2]), word[2:]
        else:
            value = word
        options[_SAME_OPTION.get(option, option)] = value.strip("'\"")
    return options
