"""A PyPSA network on a real SLURM."""

import pytest
import tomli_w
from support import slurm
from support.networks import pypsa_cost, small_network
from support.studies import repsweep, until

from repsweep import open_results
from repsweep.model.existing.reading.network import quiet_pypsa

SITE = {"cores": 1, "memory": "1500MB", "walltime": "00:20:00", "scheduler_interface": "lo", "worker_interface": "lo"}


@pytest.mark.slow
@pytest.mark.usefixtures("cluster")
def test_a_submitted_network_is_solved_after_its_file_is_gone(tmp_path):
    network = small_network()
    with quiet_pypsa():
        network.export_to_netcdf(tmp_path / "dry.nc")
    tables = {
        "model": {"name": "pypsa", "data": ["dry.nc"]},
        "aggregation": [{"method": "ward", "n_periods": 4}],
        "slurm": SITE | {"max_jobs": 1},
    }
    (tmp_path / "study.toml").write_text(tomli_w.dumps(tables), encoding="utf-8")
    done = repsweep("submit", "study.toml", "-o", "run", cwd=tmp_path, timeout=900)
    assert done.returncode == 0, done.stderr
    (tmp_path / "dry.nc").unlink()
    until(lambda: not slurm.queue(), 900)
    costs = open_results(tmp_path / "run")["cost"].to_numpy().ravel().tolist()
    assert costs == pytest.approx([pypsa_cost(network)] * 2, rel=1e-6)
