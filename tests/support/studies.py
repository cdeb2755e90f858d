"""Write toy studies, run commands, and wait for things."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import tomli_w
import zarr

TOY = Path(__file__).with_name("toy.py")
COMMAND = [sys.executable, "-m", "repsweep"]


def write_load(folder, columns):
    rows = ["|".join(columns), *("|".join(map(str, row)) for row in zip(*columns.values(), strict=True))]
    (folder / "load.txt").write_text("\n".join(rows), encoding="utf-8")


def toy_study(folder, load=None, model=None, n_periods=(1, 2), **tables):
    """Write a study of the toy model. By default three flat days of 1, 1 and 4 GW: the optimum builds 4."""
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "toy.py").exists():
        shutil.copy(TOY, folder)
    write_load(folder, load or {"here": np.repeat([1.0, 1.0, 4.0], 24)})
    study = {"model": {"name": "toy.py:Toy", "data": ".", **(model or {})}}
    if n_periods:
        study["aggregation"] = [{"method": "ward", "n_periods": list(n_periods)}]
    path = folder / "study.toml"
    path.write_text(tomli_w.dumps(study | tables), encoding="utf-8")
    return path


def attempts(folder):
    """For each start of a case: its trouble, its price, its process and its SLURM job."""
    path = folder / "attempts.txt"
    return [line.rsplit(" ", 3) for line in path.read_text().splitlines()] if path.exists() else []


def repsweep(*arguments, cwd=None, env=None, timeout=240):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def start(*arguments, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True} | options
    return subprocess.Popen([*COMMAND, *map(str, arguments)], **options)


def until(condition, seconds=120):
    """Poll until the condition gives something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} s"
        time.sleep(0.2)
    return found


def solved(run):
    """Tests poll this, so it reads one array and not the whole store."""
    store = run / "results.zarr"
    return int((zarr.open_array(store / "status", mode="r", zarr_format=2)[:] == 1).sum()) if store.is_dir() else 0


def labels(status):
    """A status array as its names."""
    return np.array(status.attrs["flag_meanings"].split())[status.to_numpy()].tolist()


def assert_same_results(a, b):
    for name in ("status", "cost", "capacity", "design"):
        np.testing.assert_array_equal(a[name], b[name], err_msg=name)


LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
