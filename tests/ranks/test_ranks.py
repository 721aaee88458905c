"""Run by mpirun on several ranks."""

import contextlib

import numpy as np
import pytest
from flows import MOMENTS, SPACES, distance, eddies, simulate, solid
from poisson import BOXES, assert_chunks_meet_multigrid, solve
from reference import check_extension, check_row, every_extension, every_row

import parlbm
from parlbm.diagnostics.field_names import FIELDS
from parlbm.grid.domain import Domain
from parlbm.grid.transfer import Reach
from parlbm.parallel.runtime import MPI

from runs import assert_same_run, small_case, small_solid, stop_at  # isort: skip  (h5py must come after MPI)

pytestmark = pytest.mark.mpi(min_size=2)
WORLD = MPI.COMM_WORLD


@pytest.mark.sampled(7)
@every_row
def test_reference_values(row):
    check_row(row)


@pytest.mark.sampled(5)
@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("solver", ["multigrid", "fft"])
@pytest.mark.parametrize("cells", [(37, 29), (70, 11)])
def test_several_ranks_agree_with_one(space, solver, cells):
    options = {"until": 0.2, "epsilon": 0.1, "tau": 0.1, "space": space, "solver": solver, "exact": (0, 0)}
    options["force"] = lambda x, y, t: (np.sin(y + t), np.cos(2 * x))
    with simulate(cells, **options) as shared, simulate(cells, comm=MPI.COMM_SELF, **options) as alone:
        assert shared.diagnostics | {"iterations": 0} == pytest.approx(alone.diagnostics | {"iterations": 0}, abs=1e-9)
        for name in (*MOMENTS, "pressure", "vorticity", "populations"):
            assert distance(shared.local(name), alone.gather(name)[(..., *shared.patch)]) < 1e-10
        whole = shared.gather("u2")
        assert whole is None if WORLD.rank else distance(whole, alone.gather("u2")) < 1e-10


@pytest.mark.sampled(7)
@every_extension
def test_values_beyond_the_paper(row):
    too_thin = {3: [("solid", "staggered6"), ("warm", "staggered4")]}.get(WORLD.size, [])
    if (row["flow"], row["space"]) not in too_thin:
        check_extension(row)
    else:
        with pytest.raises(parlbm.InputError, match="cannot be split"):
            check_extension(row)


@pytest.mark.long
@pytest.mark.parametrize("method", [{"solver": "multigrid"}, {"solver": "fft"}, {"space": "fourier"}], ids=str)
@pytest.mark.parametrize("cells", [(19, 17, 22), (37, 9, 5), (4, 41, 6)])
def test_several_ranks_agree_with_one_in_3d(method, cells):
    options = {"until": 0.1, "epsilon": 0.1, "tau": 0.1, "exact": (0, 0, 0), **method}
    options["force"] = lambda x, y, z, t: (np.sin(y + t), np.cos(2 * z), np.sin(x))
    with simulate(cells, solid, **options) as shared, simulate(cells, solid, comm=MPI.COMM_SELF, **options) as alone:
        assert shared.diagnostics | {"iterations": 0} == pytest.approx(alone.diagnostics | {"iterations": 0}, abs=1e-9)
        for name in FIELDS[3]:
            assert distance(shared.local(name), alone.gather(name)[(..., *shared.patch)]) < 1e-10


@pytest.mark.parametrize("cells", [(19, 17), (40, 5), (4, 33), (19, 17, 22), (37, 9, 5), (9, 10, 4)])
def test_an_exchange_fills_the_ghosts_as_the_dmda_would(cells):
    with contextlib.ExitStack() as cleanup:
        domain = Domain(parlbm.Grid(cells), 3, WORLD, cleanup)
        field, owned, ghosted = (
            domain.zeros(domain.grid.dimensions),
            domain.da.createGlobalVec(),
            domain.da.createLocalVec(),
        )
        domain.interior(field)[...] = np.random.default_rng(WORLD.rank).random((len(cells), *domain.shape))
        domain.exchange(field, corners=True)
        for component in field:
            owned.array[...] = domain.interior(component).ravel()
            domain.da.globalToLocal(owned, ghosted)
            assert np.array_equal(component.ravel(), ghosted.array)
        for vector in (owned, ghosted):
            vector.destroy()


@pytest.mark.parametrize("walls", [None, {"y": "free-slip"}])
@pytest.mark.parametrize("cells", [(19, 27), (9, 43), (19, 27, 22)])
def test_an_exchange_along_each_axis_in_turn_fills_the_corners(cells, walls):
    with parlbm.Simulation(parlbm.Grid(cells), boundaries=walls, space="staggered2", dissipation=0) as run:
        domain = run.engine.domain
        at_once, in_turn, reach = domain.scalar(), domain.scalar(), [Reach.around(3, corners=True)]
        for field in (at_once, in_turn):
            domain.interior(field)[...] = np.random.default_rng(WORLD.rank).random(domain.shape)
        domain.transfer(domain.layout, domain.layout, reach).in_place(at_once)
        for axis in range(len(cells)):
            domain.transfer(domain.layout, domain.layout, reach, along=axis).in_place(in_turn)
        assert np.array_equal(at_once, in_turn)


@pytest.mark.parametrize("cells", [(4, 41), (5, 6, 41), (5, 41, 6), (4, 23, 21), (41, 6, 5)])
def test_an_exchange_fills_each_reach_and_spoils_no_ghost_cell_that_was_right(cells):
    """Whole rows bring ghost cells along that were not asked for."""
    random, d = np.random.default_rng(0), len(cells)
    with contextlib.ExitStack() as cleanup:
        domain = Domain(parlbm.Grid(cells), 3, WORLD, cleanup)
        whole = np.pad(random.random(cells[::-1]), 3, "wrap")
        expected = whole[tuple(slice(part.start, part.stop + 6) for part in domain.slices)]
        for _ in range(20):
            shifts = np.pad(random.integers(-3, 4, (3, d)) * (random.random((3, d)) < 0.5), ((0, 0), (0, 3 - d)))
            exchange, field = domain.ghost_exchange(Reach.of(map(tuple, shifts.tolist()))), domain.scalar() + np.nan
            domain.interior(field)[...] = domain.interior(expected)
            exchange.in_place(field)
            for shift in shifts:
                box = tuple(slice(3 + s, 3 + s + n) for s, n in zip(shift[d - 1 :: -1], domain.shape, strict=True))
                assert np.array_equal(field[box], expected[box]), shifts
            exchange.in_place(field := expected.copy())
            assert np.array_equal(field, expected)


@pytest.mark.filterwarnings("ignore::parlbm.ParlbmWarning")
def test_a_users_open_receive_catches_none_of_our_messages(folder, monkeypatch):
    monkeypatch.setattr("parlbm.output.hdf5.is_parallel", lambda: False)
    own = np.zeros(1)
    waiting = WORLD.Irecv(own, MPI.ANY_SOURCE, MPI.ANY_TAG)
    with simulate((37, 29), until=0.1) as run:
        parlbm.Output(run, folder / "run").close()
        run.gather("u1")
    parlbm.permeability(np.eye(8, dtype=bool)[None].repeat(8, 0), axis="z", output=folder / "rock")
    WORLD.Send(np.ones(1), WORLD.rank)
    waiting.Wait()
    assert own == 1


def test_gather_sends_a_large_patch_in_parts(monkeypatch):
    monkeypatch.setattr("parlbm.grid.domain._LONGEST_MESSAGE", 100)
    with simulate((37, 29), until=0) as shared, simulate((37, 29), until=0, comm=MPI.COMM_SELF) as alone:
        whole = shared.gather("populations")
        assert whole is None if WORLD.rank else distance(whole, alone.gather("populations")) < 1e-10


@pytest.mark.parametrize("cells", [(50, 74, 31), (128, 128), (250, 257), (512, 384), (9, 1500), (700, 16)])
def test_iterations_do_not_grow_with_the_ranks(cells):
    error, iterations = solve(cells, length=cells, rtol=1e-8)
    assert error < 1e-7
    assert iterations <= 6


@pytest.mark.sampled(7)
@pytest.mark.parametrize("cells", [[40, 10, 11], [10, 40, 11], [10, 14, 40]])
@pytest.mark.parametrize("box", BOXES[::5], ids=lambda box: " ".join(box["boundaries"].values()))
def test_the_fft_solver_in_chunks(box, cells, monkeypatch):
    assert_chunks_meet_multigrid(box, cells, monkeypatch)


@pytest.mark.parametrize("name", ["gamg", "mg", "bjacobi", "asm"])
def test_stock_preconditioners(name):
    assert solve((64, 48), options=f"pc_type={name}")[0] < 1e-7


def test_a_grid_too_small_for_its_ranks_says_how_many_it_takes():
    with pytest.raises(parlbm.InputError, match="at most 1 rank"):
        simulate(7, until=0)


def test_an_error_in_one_ranks_data_is_raised_on_all():
    with pytest.raises(parlbm.InputError, match="must be finite"):
        simulate(32, lambda x, y: (np.where((x > 6) & (y > 6), np.nan, 0), 0), until=0)


def test_arrays_are_resampled_patch_by_patch():
    coarse = parlbm.Grid((32, 24))
    with simulate((50, 41), eddies(*np.meshgrid(coarse.x, coarse.y)), until=0, project=False) as run:
        assert distance(run.local("u1", raw=True), eddies(*run.coordinates("u1"))[0]) < 1e-7


def test_a_sweep_on_sub_communicators():
    part = WORLD.Split(WORLD.rank % 2)
    options = {"until": 0.3 * (1 + WORLD.rank % 2), "tau": 0.1 * (WORLD.rank % 2)}
    with simulate(32, comm=part, **options) as shared, simulate(32, comm=MPI.COMM_SELF, **options) as alone:
        assert shared.diagnostics["enstrophy"] == pytest.approx(alone.diagnostics["enstrophy"], rel=1e-10)
    part.Free()


@pytest.mark.sampled(5)
@pytest.mark.parametrize(
    ("make_case", "changes"),
    [
        (small_case, {}),
        (small_solid, {}),
        (small_case, {"scheme_space": "fourier", "grid_cells": [6, 40]}),  # which leaves a rank without modes
        (small_solid, {"scheme_space": "fourier"}),
    ],
)
@pytest.mark.parametrize("through_root", [False, True])
def test_files_and_restarts_on_the_same_and_on_other_ranks(folder, through_root, make_case, changes, monkeypatch):
    if through_root:
        monkeypatch.setattr("parlbm.output.hdf5.is_parallel", lambda: False)
    case = make_case(output_fields="u1 pressure populations", **changes)
    case.run(folder / "whole")
    for name in ("same", "other"):
        assert not case.run(folder / name, on_start=stop_at(3))
    case.run(folder / "same", resume=True)
    if WORLD.rank == 0:
        case.run(folder / "other", resume=True, comm=MPI.COMM_SELF)
        case.run(folder / "alone", comm=MPI.COMM_SELF)
        assert_same_run(folder / "whole", folder / "same")
        assert_same_run(folder / "whole", folder / "other", tolerance=1e-7)
        assert_same_run(folder / "whole", folder / "alone", tolerance=1e-7)


@pytest.mark.long
def test_converge(folder):
    case = parlbm.load_case("thick-shear-layer", {"time.end": 0.2})
    shared = parlbm.converge(case, [24, 32], 80, folder)
    alone = parlbm.converge(case, [24, 32], 80, folder / str(WORLD.rank), comm=MPI.COMM_SELF)
    assert shared[1] == pytest.approx(alone[1], rel=1e-6)
