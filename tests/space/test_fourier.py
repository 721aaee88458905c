"""What is special to `fourier`. The tests that run over all schemes cover it too."""

import numpy as np
import pytest
from flows import MOMENTS, abc, distance, eddies, kinetic_solution, orders, shear_layer, simulate, solid, velocity_of
from runs import assert_same_run, small_case, small_solid, stop_at

import parlbm
from parlbm.diagnostics.field_names import FIELDS
from parlbm.kernels import fft
from parlbm.lattice import LATTICES

FOURIER = {"space": "fourier"}


@pytest.mark.parametrize(("name", "cells"), [("walsh-eddies", [18, 16]), ("abc-flow", [4, 6, 5])])
def test_exact_solutions_have_only_the_error_in_time(name, cells):
    def error(step):
        changes = {"scheme.space": "fourier", "scheme.time": "gsa43", "grid.cells": cells, "time.step": step}
        with parlbm.load_case(name, changes | {"model.epsilon": 0}).simulation() as run:
            run.run(0.4)
            return run.diagnostics["error_Linf"]

    assert orders([error(0.02), error(0.01)])[0] == pytest.approx(4, abs=0.05)
    assert error(0.0005) < 1e-11


@pytest.mark.long
@pytest.mark.parametrize(("cells", "flow", "until"), [((40, 36), eddies, 0.4), ((24, 22, 20), solid, 0.1)])
def test_the_populations_are_met(cells, flow, until):
    kinetic = {"epsilon": 0.15, "tau": 3.0}
    run = simulate(cells, flow, until=0, step=0.0005, **kinetic, **FOURIER)
    truth = kinetic_solution(run.gather("populations"), until=until, steps=round(800 * until), **kinetic)
    run.run(until)
    assert distance(run.gather("populations"), truth) < 1e-6
    assert distance([run.gather(name) for name in LATTICES[len(cells)].moments], run.model.moments(truth)) < 1e-6


@pytest.mark.sampled(3)
@pytest.mark.parametrize("time", parlbm.TABLEAUX)
def test_every_tableau_gives_what_it_gives_on_a_fine_staggered_grid(time):
    options = {"until": 0.1, "epsilon": 0.1, "tau": 0.05, "time": time, "step": 0.02, "dissipation": 0}
    modes, grid = (
        simulate((64, 60), **options, **FOURIER),
        simulate((128, 120), space="staggered6", solver="fft", **options),
    )
    for name in (*MOMENTS, "pressure", "vorticity", "divergence"):
        assert distance(modes.gather(name), grid.gather(name)[::2, ::2]) < 5e-6, name


@pytest.mark.long
def test_every_field_of_a_solid_is_that_of_a_fine_staggered_grid():
    options = {"until": 0.04, "epsilon": 0.1, "tau": 0.05, "step": 0.02, "dissipation": 0, "solver": "fft"}
    modes, grid = (
        simulate((20, 18, 16), solid, **options, **FOURIER),
        simulate((60, 54, 48), solid, space="staggered6", **options),
    )
    for name in FIELDS[3]:
        assert distance(modes.gather(name), grid.gather(name)[..., ::3, ::3, ::3]) < 5e-6, name


@pytest.mark.parametrize("cells", [(12, 18), (13, 7), (9, 12, 7)])
@pytest.mark.parametrize("dealias", ["2/3", 0.9, 1])
def test_just_the_modes_inside_the_bound_are_kept(cells, dealias):
    noise = np.random.default_rng(0).normal(size=(len(cells), *cells[::-1]))
    with pytest.warns(parlbm.ParlbmWarning, match="of the variance of the initial velocity"):
        run = simulate(cells, noise, until=0, project=False, dealias=dealias, step=0.01, **FOURIER)
    numbers = np.meshgrid(*(2 * np.fft.fftfreq(n) for n in cells[::-1]), indexing="ij")
    kept = np.linalg.norm(numbers, axis=0) < (2 / 3 if dealias == "2/3" else dealias) - 1e-9
    assert distance(np.fft.fftn(run.gather("u2")), kept * np.fft.fftn(noise[1])) < 1e-11
    run.step()
    assert np.abs(np.fft.fftn(run.gather("u1"))[~kept]).max() < 1e-11


@pytest.mark.parametrize("cells", [(24, 18), (12, 9, 15)])
def test_without_aliasing_an_inviscid_flow_keeps_its_energy(cells):
    noise = np.random.default_rng(1).normal(size=(len(cells), *cells[::-1]))
    run = simulate(cells, noise, until=0, epsilon=0, time="gsa43", step=0.002, **FOURIER)
    before = run.diagnostics
    run.run(0.2)
    assert run.diagnostics["energy"] == pytest.approx(before["energy"], rel=1e-10)
    assert run.diagnostics["max_divergence"] < 1e-13


def test_the_diagnostics_are_those_of_the_fields():
    run = simulate((20, 36, 40), solid, until=0.2, epsilon=0.2, **FOURIER)
    speed, spin = np.linalg.norm(velocity_of(run), axis=0), run.gather("vorticity")
    expected = {"energy": np.mean(speed**2) / 2, "enstrophy": np.mean(spin**2) / 2, "max_speed": speed.max()}
    expected |= {"max_vorticity": spin.max(), "max_divergence": np.abs(run.gather("divergence")).max()}
    assert {name: run.diagnostics[name] for name in expected} == pytest.approx(expected, rel=1e-12)


def test_a_force_that_the_modes_cannot_hold_is_reported():
    with pytest.warns(parlbm.ParlbmWarning, match="100.0% of the variance of the force"):
        simulate(16, None, until=1, force=lambda x, y, t: (t * np.sin(7 * y), 0), step=0.1, **FOURIER)


def test_the_spectrums_tail_tells_whether_the_flow_is_resolved(recwarn):
    simulate(128, shear_layer, until=4, tau=0.05, **FOURIER)
    assert not recwarn
    with pytest.warns(parlbm.ParlbmWarning, match="under-resolved"):
        simulate(64, shear_layer, until=6, tau=0.002, **FOURIER)


def test_a_solid_resumes_bit_for_bit_and_its_checkpoint_seeds_another_scheme(tmp_path):
    case = small_solid(scheme_space="fourier", parameters_B=0.8, parameters_C=0.6)
    assert case.run(tmp_path / "whole")
    assert not case.run(tmp_path / "parts", on_start=stop_at(3))
    with pytest.raises(parlbm.InputError, match=r"scheme\.dealias was"):
        case.with_overrides({"scheme.dealias": 0.8}).run(tmp_path / "parts", resume=True)
    assert case.run(tmp_path / "parts", resume=True)
    assert_same_run(tmp_path / "whole", tmp_path / "parts")
    run = simulate((24, 20, 28), None, until=0, file=tmp_path / "whole/checkpoint.h5")
    assert distance(velocity_of(run, raw=False), np.broadcast_arrays(*abc(0.01)[0](*run.coordinates(), 1))) < 1e-4


@pytest.mark.parametrize("method", [FOURIER, {"solver": "fft"}, {}], ids=str)
def test_scipy_gives_the_same_result(method, monkeypatch, request):
    usual = velocity_of(simulate((15, 12, 14), solid, until=0.2, **method))
    monkeypatch.setenv("PARLBM_FFT", "scipy")
    fft.library.cache_clear()
    request.addfinalizer(fft.library.cache_clear)
    assert distance(velocity_of(simulate((15, 12, 14), solid, until=0.2, **method)), usual) < 1e-11
    assert fft.library().__name__ == "scipy"


def test_a_slow_size_runs_with_advice():
    with pytest.warns(parlbm.ParlbmWarning, match=r"slower than that of \[100, 16\]\.$"):
        run = simulate((101, 16), until=0.1, step=0.02, **FOURIER)
    assert run.diagnostics["energy"] == pytest.approx(
        simulate((100, 16), until=0.1, step=0.02, **FOURIER).diagnostics["energy"]
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scheme_dealias": 0.8}, "'staggered4' does not offer scheme.dealias. Choose from: fourier"),
        ({"scheme_space": "fourier", "scheme_dealias": "3/2"}, "between 0.1 and 1"),
    ],
)
def test_a_wrong_dealias_is_refused(changes, message):
    with pytest.raises(parlbm.InputError, match=message):
        small_case(**changes)


def test_diagnostics_are_whole_whenever_they_can_be_read():
    def seen(**schedule):
        rows = {}
        with parlbm.Simulation(parlbm.Grid(24, 20), parlbm.Model(viscosity=0.01), eddies, step=0.01, **FOURIER) as run:
            if schedule:
                run.add_callback(lambda run: rows.update({run.steps: run.diagnostics}), **schedule)
            run.run(0.07)
            vorticity = run.local("vorticity")
            assert run.diagnostics["max_vorticity"] == pytest.approx(abs(vorticity).max(), rel=1e-12)
            assert run.diagnostics["enstrophy"] == pytest.approx(np.mean(vorticity**2) / 2, rel=1e-12)
            return rows | {run.steps: run.diagnostics}

    every, some = seen(steps=1), seen(steps=3)
    assert {3, 6, 7} <= some.keys()
    assert some.items() <= every.items()
    assert seen()[7] == every[7]
