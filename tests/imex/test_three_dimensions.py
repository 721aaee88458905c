"""The twelve-velocity model."""

import itertools
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
import xarray
from flows import abc, distance, eddies, kinetic_solution, orders, simulate, solid, velocities, velocity_of
from PIL import Image
from runs import assert_same_run, small_solid, stop_at

import parlbm
from parlbm.diagnostics.field_names import FIELDS
from parlbm.lattice import LATTICES


def test_moments_of_the_equilibrium():
    """f_eq has V = F(u) and q = 0."""
    epsilon, u, theta = 0.3, np.array([0.4, -0.7, 0.1]), 0.2
    along = velocities(3) @ u
    f = (1 + 3 * epsilon * theta + 3 * along + 7.5 * epsilon * (along**2 - u @ u / 3)) / 12
    flux = np.outer(u, u) - u @ u / 3 * np.eye(3)
    moments = [*u, theta, *flux[0], *flux[1, 1:], 0, 0, 0]
    assert parlbm.Model(epsilon).moments(f) == pytest.approx(moments, abs=1e-14)
    assert parlbm.Model(epsilon).populations(np.array(moments)) == pytest.approx(f, abs=1e-14)


@pytest.mark.long
def test_the_moments_agree_with_the_twelve_populations():
    kinetic = {"epsilon": 0.15, "tau": 3.0}
    run = simulate((48, 40, 32), solid, until=0, space="staggered6", solver="fft", step=0.002, **kinetic)
    start = run.gather("populations")[:, ::2, ::2, ::2]
    run.run(0.2)
    truth = run.model.moments(kinetic_solution(start, until=0.2, steps=60, **kinetic))
    found = np.array([run.gather(name)[::2, ::2, ::2] for name in LATTICES[3].moments])
    assert distance(found[:3], truth[:3]) < 1e-5
    assert distance(found, truth) < 1e-4
    assert np.abs(found[-3:]).max() > 0.1


@pytest.mark.sampled(3)
@pytest.mark.parametrize(("space", "order"), [("staggered2", 2), ("staggered4", 4), ("staggered6", 6)])
def test_the_carried_abc_flow_shows_the_order(space, order):
    velocity, pressure = abc(nu=0.01)
    errors = []
    for n in (1, 2):
        options = {"tau": 0.05, "space": space, "time": "gsa43", "step": 0.01, "exact": velocity, "solver": "fft"}
        run = simulate((20 * n, 24 * n, 16 * n), velocity, until=0.1, dissipation=0, **options)
        errors.append(
            [run.diagnostics["error_Linf"], distance(run.gather("pressure"), pressure(*run.coordinates(), 0.1))]
        )
    assert orders(errors).min() > order - 0.25


@pytest.mark.parametrize("axes", list(itertools.permutations(range(3), 2)), ids=str)
def test_a_plane_flow_along_any_two_axes_gives_the_2d_result(axes):
    def laid(*point):
        u = dict(zip(axes, eddies(*(point[axis] for axis in axes)), strict=True))
        return [u.get(axis, 0) for axis in range(3)]

    options, model = {"step": 0.05, "alpha": 1, "time": "gsa43", "rtol": 1e-12}, parlbm.Model(0, viscosity=0.02)
    cells = [dict(zip(axes, (24, 20), strict=True)).get(axis, 5) for axis in range(3)]
    plane = parlbm.Simulation(parlbm.Grid((24, 20)), model, eddies, **options)
    box = parlbm.Simulation(parlbm.Grid(cells), model, laid, **options)
    for run in (plane, box):
        run.run(0.5)
    order = [2 - axis for axis in (3 - sum(axes), *axes[::-1])]
    assert distance(velocity_of(box)[list(axes)].transpose(0, *np.add(order, 1)), velocity_of(plane)[:, None]) < 1e-11
    assert np.abs(velocity_of(box)[3 - sum(axes)]).max() < 1e-11
    assert box.diagnostics["enstrophy"] == pytest.approx(plane.diagnostics["enstrophy"], rel=1e-10)


@pytest.mark.long
@pytest.mark.parametrize("time", ["gsa43", "bpr353", "dp1a242"])
def test_turning_the_axes_cyclically_changes_nothing_at_finite_epsilon(time):
    options = {"until": 0.1, "epsilon": 0.2, "tau": 2.0, "time": time, "step": 0.02, "alpha": 1}
    one = simulate((12, 10, 14), solid, **options)
    other = simulate((14, 12, 10), lambda x, y, z: np.roll(solid(y, z, x), 1, axis=0), **options)
    assert distance(np.roll(velocity_of(one), 1, axis=0).transpose(0, 2, 3, 1), velocity_of(other)) < 1e-11


@pytest.mark.sampled(3)
@pytest.mark.parametrize(("epsilon", "tau"), [(1e-6, 0), (0.2, 0), (0.15, 3)])
def test_the_automatic_step_is_stable_and_twice_that_is_not(epsilon, tau):
    flow = 3**-0.5 + 1e-7 * np.random.default_rng(0).normal(size=(3, 12, 12, 12))

    def noise(**options):
        run = simulate((12, 12, 12), flow, until=0, epsilon=epsilon, tau=tau, solver="fft", **options)
        while run.steps < 300 and velocity_of(run).std(axis=(1, 2, 3)).max() < 1e-4:
            run.step()
        return velocity_of(run).std(axis=(1, 2, 3)).max(), {"step": 2 * run.diagnostics["dt"], "time": run.tableau}

    left, doubled = noise()
    assert left < 1e-7 and noise(**doubled)[0] >= 1e-4


def test_a_model_keeps_the_one_of_tau_and_viscosity_that_it_was_given():
    def made(**given):
        model = parlbm.Simulation(parlbm.Grid((4, 4, 4)), parlbm.Model(**given)).model
        return model.tau, model.viscosity

    assert made(viscosity=0.5) == made(tau=2.5) == (2.5, 0.5)
    assert (parlbm.Model(viscosity=0.5).tau, parlbm.Model(tau=2.5).viscosity) == (2, 0.625)
    assert small_solid(model_tau=2.5, parameters_A="nu").settings["parameters"]["A"] == 0.5


def test_a_forced_flow_reaches_its_steady_state_from_rest():
    tables = {"grid": {"cells": [4, 6, 32]}, "model": {"viscosity": 1}, "forcing": {"f2": "sin(z)"}, "time": {"end": 1}}
    with parlbm.load_case(tables).simulation() as run:
        run.run(2)
        assert distance(run.gather("u2"), (1 - np.exp(-2)) * np.sin(run.coordinates()[2])) < 2e-5


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    directory = tmp_path_factory.mktemp("solid")
    assert small_solid(output_fields=list(FIELDS[3]), time_end=0.5, parameters_B=0.8, parameters_C=0.6).run(directory)
    return directory


def test_a_snapshot_holds_the_exact_fields(stored):
    snapshot, (velocity, pressure) = parlbm.Results(stored).at(0.5), abc(0.01)
    assert (snapshot.x[0], snapshot.y[0], snapshot.z[0], *snapshot.length) == pytest.approx(
        (-1, 0, 2, *[2 * np.pi] * 3)
    )
    z, y, x = np.meshgrid(snapshot.z, snapshot.y, snapshot.x, indexing="ij")
    u = np.array(velocity(x, y, z, 0.5))
    eddy = u - np.reshape([0.5, 0.25, -0.4], (3, 1, 1, 1))  # which is its own curl
    gradient = np.array(
        [
            np.subtract(velocity(*(p + 1e-6 * (n == j) for n, p in enumerate((x, y, z))), 0.5), u) / 1e-6
            for j in range(3)
        ]
    )
    expected = {"pressure": pressure(x, y, z, 0.5), "vorticity": np.linalg.norm(eddy, axis=0), "divergence": 0}
    expected |= {f"{name}{i + 1}": field[i] for name, field in (("u", u), ("vorticity", eddy)) for i in range(3)}
    expected["q_criterion"] = -np.einsum("ij...,ji...", gradient, gradient) / 2
    for name, field in expected.items():
        assert distance(snapshot[name], field) < 5e-3, name
    assert snapshot["populations"].shape == (12, 12, 16, 20)
    k, energy = parlbm.energy_spectrum(snapshot)
    assert energy[k == 1] == pytest.approx(np.exp(-0.01), rel=1e-3)


def test_xarray_and_xdmf_know_three_axes(stored):
    with xarray.open_dataset(stored / "snapshots/000001.h5", engine="h5netcdf") as snapshot:
        assert snapshot["populations"].dims == ("direction", "z", "y", "x")
        assert parlbm.Results(stored).to_xarray()["u3"].sel(time=0.25, drop=True).equals(snapshot["u3"])
    mesh = ElementTree.parse(stored / "fields.xdmf").find("Domain/Grid/Grid")
    assert mesh.find("Topology").get("Dimensions") == "12 16 20"
    assert mesh.find("Geometry/DataItem").text == "2.0 0.0 -1.0"
    assert [item.text[-2:] for item in mesh.findall("Attribute[@AttributeType='Vector']/*/*")] == ["u1", "u2", "u3"]


def test_plot_reads_only_its_slice(stored, tmp_path, monkeypatch):
    sizes, read = [], h5py.Dataset.__getitem__
    monkeypatch.setattr(h5py.Dataset, "__getitem__", lambda *call: sizes.append(np.size(data := read(*call))) or data)
    written = parlbm.plot(stored, "u1", movie=True, output=tmp_path, slice="Y = pi/2")
    assert [path.name for path in written] == ["u1_y1.571_t0.5.png", "history.png", "u1_y1.571.gif"]
    assert max(sizes) == 12 * 20 and Image.open(written[-1]).n_frames == 3
    for text, message in (("y=7", "outside the box"), ("w", "names no plane"), ("z=1,5", "comma")):
        with pytest.raises(parlbm.InputError, match=message):
            parlbm.plot(stored, output=tmp_path, slice=text)


@pytest.mark.parametrize("name", ["snapshots/000002.h5", "checkpoint.h5"])
def test_a_stored_run_seeds_one_on_another_grid_and_origin(name, stored):
    run = simulate((24, 20, 28), None, until=0.5, start=0.5, file=stored / name)
    assert distance(velocity_of(run, raw=False), np.broadcast_arrays(*abc(0.01)[0](*run.coordinates(), 0.5))) < 2e-3


def test_initial_data_from_arrays_and_from_the_vorticity(tmp_path):
    def eddy(x, y, z):
        return np.array(np.broadcast_arrays(*abc(0)[0](x, y, z))) - np.reshape([0.5, 0.25, -0.4], (3, 1, 1, 1))

    coarse = eddy(*simulate((20, 16, 18), None, until=0).coordinates())
    np.save(tmp_path / "u.npy", coarse)
    np.savez(tmp_path / "curl.npz", **{f"vorticity{i + 1}": part for i, part in enumerate(coarse)})
    for given in ({"file": tmp_path / "u.npy"}, {"file": tmp_path / "curl.npz"}, {"vorticity": eddy}):
        run = simulate((30, 24, 27), None, until=0, **given)
        assert distance(velocity_of(run, raw=False), eddy(*run.coordinates())) < 1e-4


@pytest.mark.long
def test_a_stopped_run_resumes_bit_for_bit(tmp_path):
    case = small_solid(model_epsilon=0.1, forcing_f3="sin(3*t)*cos(y)")
    assert case.run(tmp_path / "whole")
    assert not case.run(tmp_path / "parts", on_start=stop_at(3))
    assert case.run(tmp_path / "parts", resume=True)
    assert_same_run(tmp_path / "whole", tmp_path / "parts")


@pytest.mark.parametrize("reference", [None, 60])
def test_converge(reference, tmp_path):
    rows = parlbm.converge(small_solid(time_end=0.1, solver_method="fft"), [15, 30], reference, tmp_path)
    assert rows[1]["L2_order"] > 3.7


def test_names_of_3d_stay_free_in_2d():
    parameters = {"z": 2, "u3": 3, "Lz": 5, "f3": 7}
    tables = {
        "grid": {"cells": 8},
        "parameters": parameters,
        "initial": {"u1": "z*u3", "u2": "Lz*f3"},
        "time": {"end": 1},
    }
    assert distance(velocity_of(parlbm.load_case(tables).simulation()), [[[6]], [[35]]]) == 0
    with pytest.raises(parlbm.InputError, match=r"parameters\.z: choose another name"):
        small_solid(parameters_z=1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scheme_space": "weno3"}, "'weno3' does not offer 3D. Choose from: staggered2"),
        ({"initial_u3": None}, "initial.u3 is missing"),
        ({"initial_vorticity": "x"}, "takes u1, u2, u3, vorticity1"),
        ({"output_fields": "v1"}, "a 3D flow has no 'v1'"),
        ({"grid_origin": [0, 1]}, "grid.origin has 2 entries"),
    ],
)
def test_what_3d_cannot_take_is_refused(change, message):
    with pytest.raises(parlbm.InputError, match=message):
        small_solid(**change)
