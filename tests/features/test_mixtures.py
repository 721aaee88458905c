"""Generated cases with any mixture of features. Each must keep the symmetries and the balances of the equations."""

import math

import numpy as np
import pytest
from flows import distance
from mixed import AXES, CROSSED, STEP, STEPS, Mixture, View, seeds, side_area

import parlbm
from parlbm.features.obstacles.projection import SLIP

END = STEPS * STEP
each_case = pytest.mark.parametrize("seed", seeds(quick=4, long=30))


def result(mixture, view=None, changes=None, stops=()):
    case = mixture.load(view, changes)
    with case.simulation() as run:
        for time in (*stops, case.end):
            run.run(time)
        return mixture.fields(run, view)


@each_case
def test_other_axes_units_and_offsets_change_nothing(seed):
    mixture = Mixture(seed)
    view = View.drawn(mixture)
    has_narrow_input = any(word in str(mixture.tables()) for word in ("exp", "abs", "tanh"))  # found by quadrature
    rounding = 1e-7 if mixture.has_moving_body else 1e-9  # a path's velocity is a difference quotient
    assert distance(result(mixture, view), result(mixture)) < (1e-5 if has_narrow_input else rounding)


@each_case
def test_a_passive_scalar_a_probe_and_a_viscosity_in_two_parts_do_nothing(seed, tmp_path):
    mixture = Mixture(seed)
    plain = result(mixture)
    case = mixture.load(changes={"scalars.dye.initial": "noise()", "output.probes.p": [0.13] * mixture.dimensions})
    found = []
    case.run(
        tmp_path, on_start=lambda run, _: run.add_callback(lambda _: found.append(mixture.fields(run)), at_end=True)
    )
    assert distance(found[0], plain) < 1e-12

    if not (mixture.epsilon or mixture.is_implicit):  # only ν itself relaxes with ε, or is implicit
        extra = mixture.tables()["model"].get("extra_viscosity", 0)
        split = {"model.viscosity": mixture.viscosity / 4, "model.extra_viscosity": f"3*nu + {extra}"}
        assert distance(result(mixture, changes=split), plain) < (1e-7 if mixture.has_moving_body else 1e-11)


@each_case
def test_a_very_short_first_step_changes_no_more_than_the_error_in_time(seed):
    mixture = Mixture(seed)
    plain = result(mixture)
    error = distance(result(mixture, changes={"time.step": STEP / 4}), plain)
    slip = SLIP * np.abs(plain[: mixture.dimensions]).max() if mixture.obstacle else 1e-9  # which the solves allow
    assert distance(result(mixture, stops=[1e-7 * STEP]), plain) < 2 * error + slip


def two_rows(mixture, changes):
    """The simulation at its end, and the mean and the rate of change of each column over a further short step."""
    run = mixture.load(changes=changes).simulation()
    run.run(END)
    before = run.diagnostics
    run.run(END + 1e-3 * STEP)
    after = run.diagnostics
    means = {name: after[name] if "body" in name else (before[name] + after[name]) / 2 for name in after}
    return run, means, {name: (after[name] - before[name]) / after["dt"] for name in after}


def assert_balanced(terms):
    assert abs(sum(terms)) < 1e-4 * sum(map(abs, terms)) + 1e-8, terms


@each_case
def test_mass_the_scalar_and_momentum_balance_their_columns(seed):
    mixture = Mixture(seed)
    tables = mixture.tables()
    d = mixture.dimensions
    columns = {f"diagnostics.mean{k}": f"u{k + 1}" for k in range(d)}
    columns |= {f"diagnostics.force{k}": tables["forcing"][f"f{k + 1}"] for k in range(d)}
    if mixture.source and mixture.has_scalar:
        columns["diagnostics.made"] = tables["scalars"]["c"]["source"]
    run, row, rates = two_rows(mixture, columns)
    volume = math.prod(run.grid.length) * run.engine.flow.fluid_share
    sides = {(k, side): f"{AXES[k]}_{('min', 'max')[side]}" for k, side in mixture.sides}
    crossed = [wall for wall, kind in mixture.sides.items() if kind in CROSSED]
    flows = [(2 * side - 1) * row[f"{sides[k, side]}_flow"] for k, side in crossed]

    if not mixture.epsilon and mixture.obstacle != "touching":  # which displaces fluid
        assert abs(sum(flows)) < 1e-9 and run.diagnostics["max_divergence"] < 1e-10

    # A column takes a narrow source at its points, and a conducting or moving body hides what it holds.
    is_hidden = mixture.has_moving_body or (mixture.on_obstacle or [None])[0] == "conducting"
    is_compressed = mixture.epsilon and crossed
    if mixture.has_scalar and not (is_hidden or is_compressed or "exp" in (mixture.source or "")):
        terms = [-volume * rates["c_mean"], volume * row.get("made", 0), row.get("c_flux_body", 0)]
        terms += [-row[f"c_outflow_{sides[wall]}"] for wall in crossed]
        for (k, side), name in sides.items():
            terms.append((1 - 2 * side) * side_area(run.grid, k) * row.get(f"c_flux_{name}", 0))
        assert_balanced(terms)

    # Beside a no-slip wall, the wide schemes keep the momentum only to their order.
    is_exact = mixture.space == "staggered2" or not {"no-slip", "sliding"} & set(mixture.sides.values())
    if is_exact and not crossed and not mixture.obstacle:
        for k in (k for k in range(d) if k not in mixture.bounded and "exp" not in mixture.forces[k]):
            terms = [-rates[f"mean{k}"], row[f"force{k}"], run.diagnostics.get(f"bulk_force{k + 1}", 0)]
            terms += [-row[f"{name}_stress{k + 1}"] / run.grid.length[axis] for (axis, _), name in sides.items()]
            assert_balanced(terms)


@each_case
@pytest.mark.parametrize("calm", ["rest", "stream"])
def test_a_fluid_at_rest_or_in_a_uniform_stream_stays_so(seed, calm):
    mixture = Mixture(seed, calm)
    view = View.drawn(mixture)
    with mixture.load(view).simulation() as run:
        start = mixture.fields(run, view)
        run.run(END * view.time)
        end = mixture.fields(run, view)
    velocity = np.eye(mixture.dimensions)[0] * (calm == "stream")
    assert distance(end[: mixture.dimensions].T, velocity) < 1e-9 and distance(end, start) < 1e-9


def test_every_pair_of_features_that_may_meet_is_drawn():
    def traits(m):
        named = {"3D": m.dimensions == 3, "ε": m.epsilon, "stretch": m.stretch, "obstacle": m.obstacle}
        named |= {"implicit": m.is_implicit, "eddies": m.eddy_model, "extra": m.extra_viscosity, "scalar": m.has_scalar}
        return {*m.sides.values(), *(name for name, has in named.items() if has)}

    drawn = [traits(Mixture(seed)) for seed in range(500)]
    names = set().union(*drawn)
    missing = {frozenset([a, b]) for a in names for b in names if not any({a, b} <= one for one in drawn)}
    assert len(names) == 16 and missing == {frozenset(["obstacle", "implicit"])}
    assert parlbm.compatibility.refusal(dict.fromkeys(["obstacles", "implicit viscosity"]))
