import numpy as np
import pytest
import xarray as xr
from flows import distance, eddies, simulate
from mpi4py import MPI

import parlbm

pytestmark = pytest.mark.mpi


def test_every_rank_reads_its_part_and_learns_of_a_gap_in_another(tmp_path):
    world = MPI.COMM_WORLD
    folder = world.bcast(tmp_path)
    if world.rank == 0:
        x, y = np.linspace(-np.pi, np.pi, 129), np.arange(96, 0, -1) * np.pi / 48
        u1, u2 = eddies(x[:, None], y)
        data = xr.Dataset({"u1": (("x", "y"), u1), "u2": (("x", "y"), u2)}, {"x": x, "y": y})
        data.to_netcdf(folder / "whole.nc", engine="h5netcdf")
        data.u2[32, 24] = np.nan
        data.to_netcdf(folder / "gap.nc", engine="scipy", encoding={"u2": {"_FillValue": -999.0}})
    world.Barrier()
    run = simulate((48, 32), None, until=0, file=folder / "whole.nc", project=False)
    assert distance(run.local("u2", raw=True), eddies(*run.coordinates("u2"))[1]) < 1e-12
    with pytest.raises(parlbm.InputError, match=r"_FillValue, -999\.0, at x = -1\.5708, y = 4\.71239"):
        simulate((48, 32), None, until=0, file=folder / "gap.nc")
