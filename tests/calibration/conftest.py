import pytest


@pytest.fixture(scope="package")
def scheduler():
    """A real Dask cluster on this machine: one worker process with two threads."""
    from distributed import LocalCluster

    # With no address at all, the dashboard would listen on every interface.
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=1, threads_per_worker=2, **addresses) as cluster:
        yield cluster.scheduler_address
