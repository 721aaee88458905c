"""Random fields and measurements on several ranks."""

import numpy as np
import pytest
from flows import distance
from waves import wave_case, wave_errors

import parlbm
from parlbm.parallel.failure import on_root
from parlbm.parallel.runtime import MPI

from runs import assert_same_run, stop_at  # isort: skip  (h5py must come after MPI)

pytestmark = pytest.mark.mpi(min_size=2)
WORLD = MPI.COMM_WORLD


def alone(case, directory, **options):
    on_root(WORLD, "run alone", lambda: case.run(directory, comm=MPI.COMM_SELF, **options))


def stirred_case(cells, space):
    tables = {
        "grid": {"cells": list(cells), "length": [n / 3 for n in cells]},
        "model": {"viscosity": 0.02},
        "scheme": {"space": space},
        "solver": {"rtol": 1e-13},
        "initial": {"random": {"wavenumber": 2, "seed": 4}},
        "forcing": {"random": {"wavenumber": 3, "width": 3, "power": 0.1, "seed": 9}},
        "diagnostics": {"work": "u1*pressure"},
        "time": {"end": 0.4, "max_step": 0.05},
        "output": {
            "probes": {f"p{i}": [share * n / 3 for n in cells] for i, share in enumerate((0, 0.33, 0.5, 0.99))},
            "averages": {"uv": "u1*u2", "spin": "vorticity^2"},
            "average_from": 0.1,
            "spectra": 0.2,
        },
    }
    return parlbm.load_case(tables)


@pytest.mark.parametrize(
    ("cells", "space", "error"),
    [((12, 10), "fourier", 1e-8), ((12, 10, 8), "fourier", 3e-8), ((48, 40), "staggered6", 3e-7)],
)
def test_a_decaying_wave_meets_its_exact_values(folder, cells, space, error):
    wave_case(cells, space).run(folder)
    errors = wave_errors(folder)
    assert errors.pop("averages") < 1e-4
    assert max(errors.values()) < error


@pytest.mark.sampled(3)
@pytest.mark.parametrize(
    ("cells", "space"),
    [
        ((37, 22), "weno3"),
        ((22, 37), "staggered4"),
        ((37, 22), "fourier"),
        ((70, 4), "fourier"),
        ((13, 12, 17), "staggered2"),
        ((26, 9, 6), "staggered4"),
        ((13, 12, 17), "fourier"),
        ((4, 26, 4), "fourier"),
    ],
)
def test_a_seed_is_one_flow_on_any_ranks(folder, cells, space):
    case = stirred_case(cells, space)
    case.run(folder / "shared")
    alone(case, folder / "alone")
    assert_same_run(folder / "shared", folder / "alone", 1e-9)


@pytest.mark.sampled(2)
@pytest.mark.parametrize("space", ["staggered4", "fourier"])
def test_a_resume_is_exact_and_may_change_the_ranks(folder, space):
    case = stirred_case((30, 26), space)
    case.run(folder / "whole")
    case.run(folder / "parts", on_start=stop_at(5))
    alone(case, folder / "mixed", on_start=stop_at(5))
    for name, tolerance in (("parts", 0.0), ("mixed", 1e-9)):
        case.run(folder / name, resume=True)
        WORLD.Barrier()  # until rank 0 has removed its lock
        assert_same_run(folder / "whole", folder / name, tolerance)


@pytest.mark.parametrize("cells", [(36, 12), (12, 36)])
def test_probes_beside_walls_and_between_patches(folder, cells):
    shares = (0, 0.01, 1 / 3, 0.5, 0.67, 1)
    tables = {
        "grid": {"cells": list(cells), "length": 1},
        "model": {"viscosity": 0.05},
        "solver": {"rtol": 1e-13},
        "boundaries": {"x_min": {"u1": "4*y*(1 - y)*(1 + t)"}, "x_max": "outflow", "y": "no-slip"},
        "scalars": {"T": {"initial": "x*y", "diffusivity": 0.05}},
        "time": {"end": 0.02},
        "output": {"probes": {f"{x:.2f} {y:.2f}": [x, y] for x in shares for y in shares}, "averages": {"q": "u1*T"}},
    }
    (case := parlbm.load_case(tables)).run(folder / "shared")
    alone(case, folder / "alone")
    assert_same_run(folder / "shared", folder / "alone", 1e-9)


def test_every_rank_gets_the_spectrum_of_a_simulation():
    case = stirred_case((24, 27), "staggered4")
    with case.simulation() as shared, case.simulation(MPI.COMM_SELF) as own:
        assert distance(parlbm.energy_spectrum(shared), parlbm.energy_spectrum(own)) < 1e-14


def test_an_average_that_fails_on_one_rank_is_refused_on_all(folder):
    def raises(x, y, t):
        assert WORLD.rank != 1
        return x

    with parlbm.Simulation(parlbm.Grid((48, 12))) as simulation:
        for source, cause in ((raises, "AssertionError"), (lambda x, y, t: np.sqrt(6 - x), "not finite")):
            with pytest.raises(parlbm.InputError, match=cause):
                parlbm.Output(simulation, folder, averages={"bad": source}, overwrite=True)
