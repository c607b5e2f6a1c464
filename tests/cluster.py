"""A cluster of two worker processes that the tests start on 127.0.0.1."""

import warnings
from contextlib import contextmanager

from distributed import Client, LocalCluster


@contextmanager
def local_client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Port .* is already in use")
        cluster = LocalCluster(n_workers=2, threads_per_worker=1, **options)
    with cluster, Client(cluster) as client:
        yield client
