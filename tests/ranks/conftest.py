import shutil
import tempfile
from pathlib import Path

import pytest


@pytest.fixture
def folder():
    """One that all ranks share."""
    from parlbm.parallel.runtime import MPI

    world = MPI.COMM_WORLD
    path = Path(world.bcast(tempfile.mkdtemp() if world.rank == 0 else None))
    yield path
    world.Barrier()
    if world.rank == 0:
        shutil.rmtree(path)
