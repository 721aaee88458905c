"""Tests marked `mpi` run inside mpirun. Those under jobs/ start jobs of their own, and the rest run on one rank."""

import collections
import logging

import pytest

from parlbm.parallel import environment

environment.use_one_thread()


@pytest.fixture(autouse=True)
def restored_logger():
    """`cli.main` points the log at the calling test's stdout, and away from `caplog`."""
    log = logging.getLogger("parlbm")
    handlers, propagate, level = log.handlers[:], log.propagate, log.level
    yield
    log.handlers, log.propagate = handlers, propagate
    log.setLevel(level)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a test marked `sampled(n)`, all but every n-th set of parameters are `long`."""
    seen = collections.Counter()
    for item in items:
        if sampled := item.get_closest_marker("sampled"):
            if seen[item.function] % sampled.args[0]:
                item.add_marker(pytest.mark.long)
            seen[item.function] += 1
