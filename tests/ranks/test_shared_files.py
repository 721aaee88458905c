"""Output on several ranks, where MPI-IO must not be used or a directory is not shared."""

import warnings

import pytest

import parlbm
from parlbm.parallel.runtime import MPI

from parlbm.output import hdf5, sharing  # isort: skip  (h5py must come after MPI)
from parlbm.reading import open_unchecked  # isort: skip
from runs import small_case  # isort: skip

pytestmark = pytest.mark.mpi(min_size=2)
WORLD = MPI.COMM_WORLD


def test_a_directory_that_only_rank_0_sees_is_refused(folder):
    own = folder / str(WORLD.rank)
    own.mkdir()
    with pytest.raises(parlbm.InputError, match=r"Rank 1, .* all nodes share"):
        sharing.check_directory(WORLD, own)
    assert not list(own.iterdir())
    sharing.check_directory(WORLD, folder)
    with pytest.raises(parlbm.ParlbmError, match=r"Rank 1, .* all nodes share"):
        small_case().run(own)
    assert not list(own.rglob("*.h5*"))


@pytest.mark.parametrize("name", ["12:30", "x" * 240, "switch"], ids=["colon", "long", "switch"])
def test_rank_0_writes_where_mpi_io_cannot(name, folder, monkeypatch):
    case = small_case(time_end=0.1, output_fields="u1 populations")
    case.run(folder / "usual")
    monkeypatch.setattr(hdf5, "_write_collectively", None)
    if name == "switch" and WORLD.rank == 1:
        monkeypatch.setenv("PARLBM_WRITE_THROUGH_ROOT", "1")
    case.run(folder / name)
    usual, ours = (parlbm.Results(folder / run).at() for run in ("usual", name))
    assert all((usual[field] == ours[field]).all() for field in ("u1", "populations"))


@pytest.mark.parametrize("space", ["staggered4", "fourier"])
def test_the_ranks_checksums_add_up_and_all_learn_of_damage(space, folder):
    case = small_case(time_end=0.1, scheme_space=space, output_fields="u1 u2 populations")
    case.run(folder)
    last = parlbm.Results(folder).at()
    assert last["populations"].any() and last.read("u1", at={"x": 1}).any()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*checksum")
        parlbm.Simulation(case.grid, file=folder / "checkpoint.h5").close()
    WORLD.Barrier()
    for path in (last.path, folder / "checkpoint.h5") if WORLD.rank == 0 else ():
        with open_unchecked(path, writable=True) as file:
            file["modes/u2" if "modes" in file else "u2"][-1] = 0
    WORLD.Barrier()
    with pytest.raises(parlbm.InputError, match=r"u2 fails its checksum.*the one before it"):
        case.run(folder, resume=True)
    with pytest.raises(parlbm.InputError, match="is damaged: u2"):
        parlbm.Simulation(case.grid, file=last.path)


def test_paths_on_both_sides_of_the_longest_for_mpi_io(folder):
    with small_case().simulation() as simulation:
        for length in (190, 200, 203, 204, 205, 210, 220, 236):
            path = folder / ("x" * (length - len(str(folder)) - 1))
            hdf5.write_fields(
                simulation.engine.domain, path, {}, {"u1": simulation.engine.domain.share(simulation.local("u1"))}
            )
            assert path.exists()
