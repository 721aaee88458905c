"""Scalars, and forces and sources that use the flow, against exact solutions and invariants."""

import itertools
import warnings

import numpy as np
import pytest
from flows import distance, eddies, orders, solid
from runs import assert_same_run, stop_at

import parlbm
from parlbm import Grid, Model, Simulation

SPACES = ("staggered2", "staggered4", "staggered6", "fourier")
CLOSED = {"x": "no-slip", "y": "no-slip"}


def from_case(cells=16, **tables):
    return parlbm.load_case({"grid": {"cells": cells}, "time": {"end": 1}} | tables).simulation()


def carried_error(n, space, dimensions=2, **method):
    drift, k = np.array([1, 0.5, -0.4])[:dimensions], np.array([1, 2, 1])[:dimensions]

    def wave(*at, t=0.0):
        return 3 + np.sin(sum(m * (x - u * t) for m, x, u in zip(k, at, drift, strict=True))) * np.exp(
            -0.05 * k @ k * t
        )

    scalars = {"c": {"initial": lambda *at: wave(*at), "diffusivity": 0.05}}
    grid = Grid((n, n + n // 2, n)[:dimensions])
    run = Simulation(grid, Model(viscosity=0.01), tuple(drift), scalars=scalars, space=space, **method)
    run.run(0.2)
    return distance(run.local("c"), wave(*run.coordinates(), t=0.2))


@pytest.mark.parametrize(("space", "order"), [("staggered2", 2), ("staggered4", 4), ("staggered6", 6)])
@pytest.mark.parametrize("viscosity", ["explicit", "implicit"])
def test_order_of_a_carried_wave(space, order, viscosity):
    errors = [carried_error(n, space, step=0.002, viscosity=viscosity, dissipation=0, rtol=1e-13) for n in (16, 32)]
    assert orders(errors)[0] == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("viscosity", ["explicit", "implicit"])
def test_fourier_leaves_only_the_error_in_time(viscosity):
    errors = [carried_error(8, "fourier", step=dt, viscosity=viscosity) for dt in (0.04, 0.02)]
    assert orders(errors)[0] > 2.9 and errors[1] < 2e-6


@pytest.mark.parametrize(("space", "error"), [("staggered4", 2e-3), ("fourier", 1e-5)])
def test_a_carried_wave_in_3d(space, error):
    assert carried_error(12, space, 3, step=0.02) < error


@pytest.mark.parametrize(("space", "order"), [("staggered2", 1.8), ("staggered4", 2.9)])
def test_values_and_gradients_on_the_sides(space, order):
    """A heat wave from one wall, with its own gradient given on the other."""
    wave = "exp(-2*y)*cos(0.8*t - 2*y)"
    slope = "2*exp(-2*y)*(sin(0.8*t - 2*y) - cos(0.8*t - 2*y))"
    scalar = {"initial": wave.replace("*t", "*0"), "diffusivity": 0.1, "y_min": wave, "y_max": {"gradient": slope}}

    def errors(n):
        case = {"boundaries": {"y": "no-slip"}, "model": {"viscosity": 0.01}, "scheme": {"space": space}}
        run = from_case(grid={"cells": [4, n], "length": 1}, scalars={"T": scalar}, **case)
        run.run(1)
        y, flux = run.grid.y, -0.2 * (np.sin(0.8) - np.cos(0.8))
        return distance(run.gather("T")[:, 0], np.exp(-2 * y) * np.cos(0.8 - 2 * y)), run.diagnostics[
            "T_flux_y_min"
        ] - flux

    (coarse, _), (fine, flux) = errors(16), errors(32)
    assert orders([coarse, fine])[0] > order
    assert abs(flux) < 2e-3 / 20 ** (space == "staggered4")


@pytest.mark.sampled(5)
@pytest.mark.parametrize(("epsilon", "viscosity"), [(1e-6, "explicit"), (0.1, "explicit"), (0.1, "implicit")])
@pytest.mark.parametrize(("space", "sides"), [*itertools.product(SPACES[:3], [CLOSED]), ("fourier", None)])
def test_the_total_is_conserved_and_an_offset_changes_nothing(space, sides, epsilon, viscosity):
    patch = np.random.default_rng(1).uniform(0, 1, (14, 18))
    scalars = {"a": {"initial": patch, "diffusivity": 0.01}, "b": {"initial": patch + 300, "diffusivity": 0.01}}
    method = {"space": space, "viscosity": viscosity, "boundaries": sides, "step": 0.05, "rtol": 1e-12}
    run = Simulation(Grid((18, 14)), Model(epsilon, viscosity=0.02), eddies, scalars=scalars, **method)
    before = run.diagnostics
    run.run(2)
    assert run.diagnostics["a_mean"] == pytest.approx(before["a_mean"], abs=1e-13)
    assert run.diagnostics["a_variance"] < 0.9 * before["a_variance"]
    assert distance(run.gather("b") - 300, run.gather("a")) < 1e-10


def test_a_passive_scalar_leaves_the_flow_alone():
    plain, dyed = (
        Simulation(Grid((10, 8, 12)), Model(viscosity=0.01), solid, scalars=scalars, step=0.1)
        for scalars in (None, {"dye": {"initial": lambda x, y, z: np.sin(x)}})
    )
    plain.run(0.5), dyed.run(0.5)
    assert np.array_equal(plain.gather("u1"), dyed.gather("u1"))


@pytest.mark.parametrize(("space", "as_source"), [("staggered4", False), ("staggered4", True), ("fourier", True)])
def test_an_internal_wave_has_its_frequency(space, as_source):
    """ω = N·kx/|k|, in a periodic box with N² in a source, or between walls with b = N²y."""
    omega, start = 3 / np.sqrt(2), "1e-4*sin(x)*sin(y)"
    scalar = {"initial": start, "source": "-9*u2"} if as_source else {"initial": f"9*y + {start}", "y": "9*y"}
    sides = {} if as_source else {"y": "free-slip"}
    run = from_case(32, scalars={"b": scalar}, forcing={"f2": "b"}, boundaries=sides, scheme={"space": space})
    x, y = run.coordinates("u2")
    run.run(time := 6 * np.pi / omega)  # u2 passes 0, so it shows the phase
    phase = 4 * np.mean(run.local("u2", raw=True) * np.sin(x) * np.sin(y)) / (1e-4 * omega / 9)
    assert abs(phase) < 0.005 * omega * time
    run.run(time + np.pi / 2 / omega)
    assert 4 * np.mean(run.local("u2", raw=True) * np.sin(x) * np.sin(y)) == pytest.approx(1e-4 * omega / 9, rel=0.02)


@pytest.mark.parametrize("space", ["staggered4", "fourier"])
def test_an_inertial_wave_has_its_frequency(space):
    """ω = 2Ω·kz/|k|. A single plane wave is exact at any amplitude."""
    omega = 10 / np.sqrt(2)

    def wave(x, y, z, t=0.0):
        phase = x + z - omega * t
        return 0.01 * np.cos(phase) / np.sqrt(2), 0.01 * np.sin(phase), -0.01 * np.cos(phase) / np.sqrt(2)

    coriolis = {"force": lambda x, y, z, t, u1, u2: (10 * u2, -10 * u1, 0)}
    run = Simulation(Grid((20, 4, 20)), Model(), wave, exact=wave, space=space, **coriolis)
    run.run(2 * np.pi / omega)
    assert run.diagnostics["error_Linf"] < 0.005 * 0.01


@pytest.mark.parametrize("space", ["weno3", "staggered4", "fourier"])
@pytest.mark.parametrize(("force", "speed"), [("-50*{}", np.exp(-5)), ("-40*{}*hypot(u1, u2)", 1 / 5)])
def test_drag_has_its_decay(space, force, speed):
    forcing = {"f1": force.format("u1"), "f2": force.format("u2")}
    run = from_case(8, initial={"u1": 0.6, "u2": 0.8}, forcing=forcing, scheme={"space": space})
    run.run(0.1)
    assert run.diagnostics["max_speed"] == pytest.approx(speed, rel=0.005)


@pytest.mark.parametrize("space", ["staggered4", "fourier"])
def test_reactions_from_rest(space):
    """Logistic growth, and an oscillator of two scalars, where nothing but the sources sets the step."""
    scalars = {
        "c": {"initial": 0.01, "source": "5*c*(1 - c)"},
        "a": {"initial": "sin(x)", "source": "4*b"},
        "b": {"source": "-4*a"},
    }
    run = from_case(8, scalars=scalars, scheme={"space": space})
    run.run(1)
    assert run.diagnostics["c_mean"] == pytest.approx(1 / (1 + 99 * np.exp(-5)), rel=0.005)
    assert distance(run.gather("a"), np.cos(4) * np.sin(run.grid.x)) < 0.005


def test_a_pulse_in_a_source_is_not_missed():
    run = from_case(8, scalars={"c": {"source": "exp(-((t - 5)/0.1)^2)*(1 + sin(y))"}})
    run.run(100)
    assert run.diagnostics["c_mean"] == pytest.approx(0.177245, rel=0.005)


@pytest.mark.parametrize("space", ["staggered4", "fourier"])
def test_feedback_has_the_tableaus_order(space):
    def end(step):
        scalars = {"T": {"initial": lambda x, y: np.sin(x + y), "source": lambda x, y, t, T: np.cos(t) - T**3}}
        drivers = {"scalars": scalars, "force": lambda x, y, t, u1, T: (-np.sin(u1), T)}
        run = Simulation(Grid(12), Model(0), eddies, **drivers, space=space, step=step, alpha=1, rtol=1e-13)
        run.run(0.4)
        return [run.gather(name) for name in ("u1", "T")]

    coarse, middle, fine = map(end, (0.04, 0.02, 0.01))
    assert orders([distance(coarse, middle), distance(middle, fine)])[0] > 2.8


@pytest.mark.parametrize("space", ["staggered4", "fourier"])
def test_an_expression_equals_its_function(space):
    initial, method = {"u1": "cos(y)", "u2": "0.5*sin(x)"}, {"space": space, "alpha": 1}
    typed = from_case(
        12,
        initial=initial,
        scalars={"T": {"initial": "sin(x)", "source": "-abs(T)^3/2 + max(u1, 0)*cos(t + y)"}},
        forcing={"f1": "-tanh(u1)*(1 + sin(x)) + t*T", "f2": "2*T - u2/4"},
        scheme=method,
        time={"end": 1, "step": 0.05},
    )
    scalar = {
        "initial": lambda x, y: np.sin(x),
        "source": lambda x, y, t, T, u1: -(abs(T) ** 3) / 2 + np.maximum(u1, 0) * np.cos(t + y),
    }
    written = Simulation(
        Grid(12),
        Model(),
        lambda x, y: (np.cos(y), 0.5 * np.sin(x)),
        scalars={"T": scalar},
        force=lambda x, y, t, u1, u2, T, rate=0.25: (-np.tanh(u1) * (1 + np.sin(x)) + t * T, 2 * T - rate * u2),
        step=0.05,
        **method,
    )
    typed.run(0.5), written.run(0.5)
    assert max(distance(typed.gather(name), written.gather(name)) for name in ("u1", "u2", "T")) < 1e-9


def test_a_fluid_at_rest_that_is_about_to_overturn():
    """The disturbance grows like cosh(N·kx/|k|·t), while its speed alone would allow any step."""
    scalar = {"initial": "-4*y + 1e-9*sin(x)*sin(y)", "y": "-4*y"}
    tables = {"scalars": {"b": scalar}, "forcing": {"f2": "b"}, "solver": {"method": "fft"}}
    run = from_case(24, boundaries={"y": "free-slip"}, **tables)
    run.run(5)
    x, y = run.coordinates()
    size = 4 * np.mean((run.gather("b") + 4 * y) * np.sin(x) * np.sin(y))
    assert size == pytest.approx(1e-9 * np.cosh(5 * np.sqrt(2)), rel=0.01)


def test_noise_is_uniform_and_has_a_seed():
    run = from_case(
        64, scalars={name: {"initial": f"noise({seed})"} for name, seed in zip("abc", ("", "", 7), strict=True)}
    )
    a, b, c = (run.gather(name) for name in "abc")
    assert np.array_equal(a, b) and -1 <= a.min() < -0.99 and 0.99 < a.max() <= 1
    assert a.var() == pytest.approx(1 / 3, abs=0.02)
    assert max(abs(np.mean(a * other)) for other in (1, c, np.roll(a, 1, 0), np.roll(a, 1, 1))) < 0.03


def test_a_force_that_reads_the_simulation_is_shown_the_way():
    runs = []
    runs.append(Simulation(Grid(8), Model(), eddies, force=lambda x, y, t: (-runs[0].local("u1") if runs else 0, 0)))
    with pytest.raises(parlbm.ParlbmError, match="lambda x, y, t, u1, u2"):
        runs[0].run(1)


def test_a_resting_stratified_fluid_raises_no_warning():
    scalar = {"initial": "y", "diffusivity": 0.01, "y": "y"}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        run = from_case(boundaries=CLOSED, model={"viscosity": 0.01}, scalars={"T": scalar}, forcing={"f2": "T"})
        run.run(20)
    assert run.diagnostics["max_speed"] < 1e-6


def convection(**changes):
    return parlbm.load_case("rayleigh-benard", {"grid.cells": [24, 16], "parameters.Ra": 1e4, "time.end": 4} | changes)


@pytest.mark.parametrize("viscosity", ["explicit", "implicit"])
def test_a_restart_is_exact_and_a_file_seeds_the_scalars(viscosity, tmp_path):
    case = convection(
        **{"scheme.viscosity": viscosity, "scalars.dye": {"initial": "sin(2*pi*x/Lx)", "source": "-dye*T"}}
    )
    case = case.with_overrides({"output.fields": None})
    case.run(tmp_path / "whole")
    assert not case.run(tmp_path / "parts", on_start=stop_at(7))
    case.run(tmp_path / "parts", resume=True)
    assert_same_run(tmp_path / "whole", tmp_path / "parts")
    last = parlbm.Results(tmp_path / "whole").at()
    for file in (last.path, tmp_path / "whole/checkpoint.h5"):
        seeded = case.with_overrides({"initial.file": str(file)}).simulation()
        assert max(distance(seeded.gather(name), last[name]) for name in ("T", "dye")) < 1e-12


def test_an_odd_name_stays_text(tmp_path):
    import xml.etree.ElementTree as xml

    name = 'salt, "<&>" é'
    run = Simulation(Grid(8), Model(), eddies, scalars={name: {"initial": 2}})
    with parlbm.Output(run, tmp_path):
        run.run(0.1)
    results = parlbm.Results(tmp_path)
    assert results.diagnostics()[f"{name}_mean"][-1] == pytest.approx(2)
    assert np.allclose(results.at()[name], 2)
    assert name in [entry.get("Name") for entry in xml.parse(tmp_path / "fields.xdmf").iter("Attribute")]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scalars.u1": {}}, "another name"),
        ({"scalars.pressure": {}}, "another name"),
        ({"scalars.x": {}}, "another name"),
        ({"scalars.Ra": {}}, "another name"),
        ({"scalars.sin": {}}, "another name"),
        ({"scalars.a/b": {}}, "cannot be a name"),
        ({"scalars.T.diffusivty": 1}, "Did you mean 'diffusivity'"),
        ({"scalars.T.diffusivity": -1}, "diffusivity"),
        ({"scalars.T.x_min": 1}, "no such side"),
        ({"scalars.T.y_min": {"value": 1, "gradient": 0}}, "either a value"),
        ({"scalars.T.initial": "1/(y - y)"}, "scalars.T.initial"),
        ({"forcing.f2": "Tt"}, "'Tt'"),
        ({"boundaries.y": None, "scalars.T": {}, "scheme.space": "weno3"}, "does not offer scalars"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(parlbm.InputError, match=message):
        convection(**change).simulation()


def channel(inflow, scalar, **method):
    sides = {"x_min": {"u1": inflow}, "x_max": "outflow"}
    tables = {"grid": {"cells": [32, 8], "length": [2, 1]}, "boundaries": sides, "scalars": {"c": scalar}}
    return parlbm.load_case(tables | {"time": {"end": 1}, "scheme": method}).simulation()


@pytest.mark.filterwarnings("error::parlbm.ParlbmWarning")
@pytest.mark.parametrize("space", ["staggered2", "staggered4", "staggered6"])
def test_an_inflow_without_a_value_brings_in_what_is_there(space):
    run = channel(1, {"initial": "exp(-((x - 0.8)/0.4)^2)"}, space=space)
    run.run(20)
    assert np.abs(run.gather("c")).max() < 0.1


def test_a_scalar_without_bounds_that_leaves_its_range_warns():
    run = channel("1", {"bounds": "none", "x_min": "where(t < 2, (1 - cos(t))/2, sin(9*t) > 0)"})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        run.run(2)
    with pytest.warns(parlbm.ParlbmWarning, match=r"scalar 'c' has reached .* between 0 and 1\."):
        run.run(9)


def test_a_value_that_cannot_diffuse_in_warns():
    with pytest.warns(parlbm.ParlbmWarning, match="scalars.T.y_min cannot reach the fluid"):
        parlbm.load_case("rayleigh-benard", {"grid.cells": 16, "scalars.T.diffusivity": 0}).simulation()


@pytest.mark.filterwarnings("error:.*has reached")
def test_a_resumed_run_may_widen_a_scalars_range(tmp_path):
    changes = {"grid.cells": 16, "parameters.Ra": 100, "scalars.T.initial": "1 - y", "time.end": 0.1}
    parlbm.load_case("rayleigh-benard", changes).run(tmp_path)
    parlbm.load_case("rayleigh-benard", changes | {"scalars.T.y_min": 2, "time.end": 0.5}).run(tmp_path, resume=True)
    assert parlbm.Results(tmp_path).diagnostics()["T_max"][-1] > 1.5
