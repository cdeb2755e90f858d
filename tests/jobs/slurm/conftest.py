import pytest
from support import slurm


@pytest.fixture(scope="session")
def started_slurm():
    if reason := slurm.why_not():
        pytest.skip(reason)
    with slurm.cluster():
        yield


@pytest.fixture
def cluster(started_slurm):
    """An empty queue."""
    yield
    slurm.clear()
