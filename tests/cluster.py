"""A real Dask cluster of two processes, on loopback."""

import os
import signal
from contextlib import contextmanager

import pytest


@contextmanager
def two_workers():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # its health check's port
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def lose_a_worker(client, nit):
    """A callback that, at this iteration, ends a worker of the cluster that holds data."""

    def callback(step):
        if step.nit == nit:
            holder = next(address for address, keys in client.has_what().items() if keys)
            os.kill(client.run(os.getpid)[holder], signal.SIGTERM)

    return callback
