import pytest
from distributed import Client, LocalCluster
from support.studies import LOOPBACK


def cluster_of_two():
    """A user's own cluster: two worker processes, whose folder is not the study's."""
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, memory_limit="1GB", **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


client = pytest.fixture(cluster_of_two, scope="module", name="client")
doomed_client = pytest.fixture(cluster_of_two, name="doomed_client")
