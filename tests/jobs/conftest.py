import pytest
from distributed import Client, LocalCluster
from support.studies import LOOPBACK


@pytest.fixture(scope="module")
def client():
    """A user's own cluster: two worker processes, whose folder is not the study's."""
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, memory_limit="1GB", **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
