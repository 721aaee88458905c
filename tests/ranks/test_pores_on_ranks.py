"""A permeability on several ranks, against one."""

import numpy as np
import pytest
from rocks import pack

import parlbm
from parlbm.parallel.runtime import MPI

pytestmark = [pytest.mark.mpi(min_size=2), pytest.mark.filterwarnings("ignore::parlbm.ParlbmWarning")]
ROCK = pack(20, 0.3, 3)[:17]


@pytest.mark.parametrize("sides", ["mirror", "periodic", "walls"])
@pytest.mark.parametrize(
    "solid",
    [ROCK, ROCK[:2], pack(24, 0.8, 3)[0], np.pad(ROCK[:3], [(0, 9), (0, 0), (0, 0)], constant_values=True)],
    ids=range(4),
)
def test_several_ranks_agree_with_one(solid, sides, folder):
    options = {"sides": sides, "axis": "all", "tolerance": 1e-7}
    shared = parlbm.permeability(solid, **options, output=folder / "shared")
    alone = parlbm.permeability(solid, **options, output=(own := folder / str(MPI.COMM_WORLD.rank)), comm=MPI.COMM_SELF)
    assert shared["connected_porosity"] == alone["connected_porosity"] > 0
    assert shared["permeability"] == pytest.approx(alone["permeability"], rel=1e-6, abs=1e-8)
    for one, other in zip(parlbm.Results(folder / "shared").snapshots, parlbm.Results(own).snapshots, strict=True):
        assert np.abs(one["u2"] - other["u2"]).max() < 1e-2 * max(alone["permeability"].values())


def test_an_error_on_rank_0_reaches_all(folder):
    with pytest.raises(parlbm.InputError, match="No such file"):
        parlbm.permeability(folder / "missing.tif")
