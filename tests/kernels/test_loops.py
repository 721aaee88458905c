"""Compiled formulas and recorded programs, against NumPy."""

import contextlib

import numpy as np
import pytest

import parlbm
from parlbm.grid.domain import Domain
from parlbm.kernels.formula import Operand, Parameter, maximum, shifted
from parlbm.kernels.growth import Radii
from parlbm.kernels.loop import Listing, Loop
from parlbm.lattice import SCALAR
from parlbm.parallel.runtime import MPI
from parlbm.space.schemes import SCHEMES
from parlbm.space.stencils import Stencils
from parlbm.space.tensor import Tensor

OPERATIONS = [
    lambda a, b, most: a + b,
    lambda a, b, most: a - 0.5 * b,
    lambda a, b, most: -a * b,
    lambda a, b, most: a / (2 + abs(b)),
    lambda a, b, most: most(a, b),
]


@pytest.mark.parametrize("seed", range(12))
def test_a_random_formula_has_numpys_values_and_touches_nothing_else(seed):
    draw = np.random.default_rng(seed)
    shape, single = tuple(draw.integers(1, 40, draw.integers(1, 4))), bool(seed % 3 == 0)
    field, out = draw.normal(size=(2, *np.add(shape, 4))).astype(np.float32 if seed % 2 else np.float64)
    column, inside = draw.normal(size=(shape[0], *[1] * (len(shape) - 1))), (slice(2, -2),) * len(shape)
    a, before = Operand(field, 2), out.copy()
    known = [(a, field[inside]), (Operand(column), column), (Parameter(0.3), 0.3), (Operand(out, 2), before[inside])]
    for axis, cells in zip(draw.integers(len(shape), size=4), draw.integers(-2, 3, 4), strict=True):
        known.append((shifted(a * a, int(axis), int(cells)), np.roll(field * field, -cells, -1 - axis)[inside]))
    for _ in range(12):
        operation, (left, right) = draw.choice(OPERATIONS), (known[-1], known[draw.integers(len(known))])
        known.append((operation(left[0], right[0], maximum), operation(left[1], right[1], np.maximum)))
    formula, expected = known[-1]
    loop = Loop(shape, Listing([(Operand(out, 2), formula)], sums=[formula], maxima=[abs(formula)]), single)
    loop()
    tolerance = (1e-4 if single or seed % 2 else 1e-13) * max(np.abs(values).max() for _, values in known)
    assert np.abs(out[inside] - expected).max() < tolerance
    assert loop.results == pytest.approx([expected.sum(), np.abs(expected).max()], abs=float(tolerance * out.size))
    out[inside] = before[inside]
    assert np.array_equal(out, before)


def test_a_program_fills_its_ghosts_shares_its_arrays_and_drops_what_nothing_reads():
    with contextlib.ExitStack() as cleanup:
        domain = Domain(parlbm.Grid((9, 7, 5)), 4, MPI.COMM_WORLD, cleanup)
        basis, start = Stencils(domain, SCHEMES["staggered4"]), domain.zeros(1)
        domain.interior(start)[...] = expected = np.random.default_rng(0).random(domain.shape)
        field = basis.tensor(SCALAR, start)
        for n in range(9):
            diagonal = shifted(shifted(field.at(), n % 3, 2), (n + 1) % 3, -1)
            (field,) = basis.store(Tensor.of(SCALAR, [field.at() - 0.5 * diagonal]))
            expected = expected - 0.5 * np.roll(expected, (-2, 1), (2 - n % 3, 2 - (n + 1) % 3))
            basis.program.call(pytest.fail, [], [basis.field(SCALAR)])
        assert basis.values(field)[0] == pytest.approx(expected, abs=1e-13)
        assert len(basis.scratch.arrays) == 2


@pytest.mark.parametrize("n", [3, 12])
def test_spectral_radii_are_those_of_the_eigenvalues(n):
    parts = np.random.default_rng(n).normal(size=(2 * n, n, 40)) * np.logspace(-8, 8, 40)
    expected = np.abs(np.linalg.eigvals((parts[::2] + 1j * parts[1::2]).T)).max(axis=1)
    assert np.exp(Radii(parts).logarithms()) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("margin", [-1e-3, 1e-5, 1e-2, 1.0])
def test_radii_that_stop_early_lie_between_the_true_ones_and_what_is_enough(margin):
    parts = np.random.default_rng(0).normal(size=(8, 4, 40))
    expected = np.log(np.abs(np.linalg.eigvals((parts[::2] + 1j * parts[1::2]).T)).max(axis=1))
    excess = Radii(parts).logarithms(expected + margin) - expected
    assert excess.min() > -1e-8 and excess.max() <= max(margin, 1e-8)
    assert excess.max() > margin / 1000
