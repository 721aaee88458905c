"""Fields as the amplitudes of the kept Fourier modes. Only the product F(u) goes to the nodes and back.

A tensor with one index is held divided by i. A derivative then multiplies by ±k, which is real, so the real and the
imaginary parts go through the same loops. All the work between two transforms is one loop.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import GridWarning
from parlbm.grid.domain import Domain, Share
from parlbm.grid.spectrum import Spectrum
from parlbm.grid.transform import Amplitudes, Transform
from parlbm.kernels.formula import Operand, Value, square, total
from parlbm.kernels.loop import Assignment, Listing, Loop
from parlbm.lattice import Indices, Kind
from parlbm.parallel.failure import warn
from parlbm.space.recorded import Recorded, field_of
from parlbm.space.schemes import Scheme
from parlbm.space.tensor import Tensor

TAIL = 0.85
"""Modes beyond this share of the bound are the spectrum's tail."""
_MOST_CUT = 1e-3
"""A larger share of an input's variance cannot be dropped without a word."""
_SAMPLES_BETWEEN_LOOKS = 16


class Modes(Recorded):
    """The basis of the Fourier scheme."""

    def __init__(self, domain: Domain, scheme: Scheme) -> None:
        self.spectrum = spectrum = Spectrum(domain, scheme.dealias)
        super().__init__(domain, scheme, spectrum)
        self._stress, self._k = self.lattice.kind("v"), [Operand(k) for k in spectrum.wavenumbers]
        self.transform = transform = Transform(domain, spectrum, len(self._stress))
        self._mean = Operand(self.zeros(1)[0])
        self._mean.array[: 2 * spectrum.has_mean] = 1
        self._given, self._shape = [Operand(part) for part in transform.given], transform.given.shape[1:]
        u = Tensor.of(self.lattice.kind("u"), self._given[: self.lattice.dimensions])
        products = list(zip(map(Operand, transform.made), super().flux(u).entries, strict=True))
        speed = total(map(square, u.entries))
        self._multiply = Loop(self._shape, Listing(products))
        self._speeds = _Tally(Loop(self._shape, Listing(products, [speed], [speed])), len(transform.chunks))
        self._state_flux = self.zeros(len(self._stress))
        """F of the state's velocity. Its top speed needs the same transforms, so they are made once for both."""
        self._state_at_nodes: Array | None = None
        self.nodal: list[Array] = []
        """Scratch arrays at the nodes."""
        self._cuts: dict[str, _Cut] = {}

    def difference(self, entry: Value, indices: Indices, axis: int) -> Value:
        return (-self._k[axis] if len(indices) % 2 else self._k[axis]) * entry

    def eighth_difference(self, entry: Value, indices: Indices, axis: int) -> Value:
        """There is no dissipation."""
        return 0.0

    def product(self, u: Tensor, i: int, j: int) -> Value:
        """At the nodes."""
        return u.at(i) * u.at(j)

    def flux(self, u: Tensor) -> Tensor:
        if (known := field_of(u)) and known.filled:
            return self.tensor(self._stress, self._state_flux)
        source, target, sweep, multiply = (
            self.hold(u),
            self.field(self._stress),
            self.transform.sweep,
            self._multiply,
        )
        self.program.call(
            lambda: sweep(Amplitudes(source.array, True), lambda _: multiply(), Amplitudes(target.array, False)),
            [source],
            [target],
        )
        return Tensor.of(self._stress, target.components())

    def invert(self, source: Tensor, sigma: Value) -> Tensor:
        """The mean-free solution of (σ − Δ)x = source."""
        return self.store((1 - self._mean) / (sigma + total(map(square, self._k)) + self._mean) * source)[0]

    def diffuse(self, source: Tensor, mu: Value) -> Tensor:
        """(1 − μΔ)⁻¹."""
        return source / (1 + mu * total(map(square, self._k)))

    def _assign(self, assignments: list[Assignment]) -> None:
        self.program.assign(assignments, fuse=True)

    def fill(self, u: Array) -> None:
        self.transform.sweep(Amplitudes(u, True), self._visit_state, Amplitudes(self._state_flux, False))

    def _visit_state(self, chunk: int) -> None:
        self._speeds(chunk)
        if (kept := self._state_at_nodes) is not None:
            kept.reshape(len(kept), -1, *self._shape)[:, chunk] = self.transform.given[: len(kept)]

    def state_at_nodes(self, u: Array) -> Array:
        """The state's velocity, which `fill` keeps there from now on."""
        if self._state_at_nodes is None:
            self._state_at_nodes = self.at_points(self.lattice.kind("u"), u)
        return self._state_at_nodes

    def _of_mean(self, tensor: Tensor, products: Sequence[Value]) -> Value:
        return Operand(self.spectrum.multiplicity) * total(products)

    def constant(self, value: Value, at: Indices = ()) -> Value:
        unit = self.zeros(1)[0]
        unit[: 2 * self.spectrum.has_mean] = _mean_mode(1.0, at)[: 2 * self.spectrum.has_mean]
        return value * Operand(unit)

    def mean(self, component: Array, at: Indices = ()) -> float:
        return self.domain.sum([(-component[1] if at else component[0]) if self.spectrum.has_mean else 0.0])[0]

    def set_mean(self, component: Array, mean: float, at: Indices = ()) -> float:
        before = self.mean(component, at)
        component[: 2 * self.spectrum.has_mean] = _mean_mode(mean, at)[: 2 * self.spectrum.has_mean]
        return before

    def sampled(self, kind: Kind, samples: Array, name: str) -> Tensor:
        array = self.zeros(len(kind))
        self._cut(name).transform(samples, Amplitudes(array, len(kind[0]) == 1), look=True)
        return self.tensor(kind, array)

    def resampled(self, kind: Kind, sample: Callable[[], Array], name: str) -> Tensor:
        field, cut = self.field(kind), self._cut(name)
        self.program.call(
            lambda: cut.transform(sample(), Amplitudes(field.array, len(kind[0]) == 1)), [], [field, sample]
        )
        return Tensor.of(kind, field.components())

    def _cut(self, name: str) -> "_Cut":
        return self._cuts.setdefault(name, _Cut(name, self.domain, self.spectrum, self.transform))

    def at_points(self, kind: Kind, array: Array) -> Array:
        transform, values = self.transform, np.empty((len(kind), *self.domain.shape))
        chunks = values.reshape(len(kind), len(transform.chunks), *self._shape)
        transform.sweep(
            Amplitudes(array, len(kind[0]) == 1), lambda n: np.copyto(chunks[:, n], transform.given[: len(kind)]), None
        )
        return values

    def meter(self, u: Tensor, curl: Tensor, divergence: Tensor) -> Callable[[bool], Array]:
        count, speeds, sweep = len(curl.kind), self._speeds, self.transform.sweep
        weights = Operand(self.spectrum.multiplicity * float(self.domain.grid.size))
        enstrophy = self._measurement([weights * total(map(square, curl.entries))])
        both = self.hold(Tensor.of((*curl.kind, ()), [*curl.entries, divergence.at()]))
        spin = total(map(square, self._given[:count]))
        tally = _Tally(
            Loop(self._shape, Listing([], [spin], [spin, abs(self._given[count])])), len(self.transform.chunks)
        )
        self.program.call(lambda: sweep(Amplitudes(both.array, False), tally, None), [both], [tally])
        find_peaks = self.compile()

        def measure(brief: bool) -> Array:
            (energy, speed), peaks = speeds.totals(), [np.nan, np.nan]
            if not brief:
                find_peaks()
                peaks = tally.totals()[1:]
            return np.array([energy, enstrophy()[0], speed, *peaks])

        return measure

    def roughness(self, curl: Tensor, counted: Value) -> Callable[[], Array]:
        """That of the spectrum's tail."""
        weights = self.spectrum.multiplicity * (self.spectrum.radius > TAIL) * self.domain.grid.size
        return self._measurement([Operand(weights) * total(map(square, curl.entries))])

    def shares(self, arrays: Mapping[str, Array]) -> dict[str, Share]:
        spectrum = self.spectrum
        boxes = [(*box[:-1], slice(2 * box[-1].start, 2 * box[-1].stop)) for box in spectrum.boxes]
        shape = (*spectrum.sizes[:0:-1], 2 * spectrum.sizes[0])
        return {
            f"modes/{name}": Share(spectrum.boxed(array), shape, boxes.__getitem__) for name, array in arrays.items()
        }

    def take_back(self, shares: Mapping[str, Share], arrays: Mapping[str, Array]) -> None:
        for name, array in arrays.items():
            self.spectrum.unbox(shares[f"modes/{name}"].patch, array)


def _mean_mode(mean: float, at: Indices) -> tuple[float, float]:
    return (0.0, -mean) if at else (mean, 0.0)


class _Tally:
    """Runs a loop with one sum and some maxima on each chunk."""

    def __init__(self, loop: Loop, chunks: int) -> None:
        self._loop, self._results = loop, np.zeros((chunks, loop.results.size))

    def __call__(self, chunk: int) -> None:
        self._loop()
        self._results[chunk] = self._loop.results

    def totals(self) -> list[float]:
        sums, *maxima = self._results.T.tolist()
        return [sum(sums), *map(max, maxima)]


class _Cut:
    """Takes an input to the kept modes, and warns once if that drops much of it."""

    def __init__(self, name: str, domain: Domain, spectrum: Spectrum, transform: Transform) -> None:
        self._name, self._domain, self._spectrum, self._transform = name, domain, spectrum, transform
        self._squares, self._calls, self._warned = np.zeros(3), 0, False

    def transform(self, samples: Array, target: Amplitudes, look: bool = False) -> None:
        transform, spectrum, size = self._transform, self._spectrum, self._domain.grid.size
        chunks = samples.reshape(len(samples), len(transform.chunks), *transform.made.shape[1:])
        transform.sweep(None, lambda n: np.copyto(transform.made[: len(samples)], chunks[:, n]), target)
        kept = np.einsum("cm,cm,m->", target.array, target.array, spectrum.multiplicity)
        self._squares += (
            np.vdot(samples, samples) / size,
            kept,
            np.square(target.array[:, : 2 * spectrum.has_mean]).sum(),
        )
        self._calls += 1
        if look or self._calls % _SAMPLES_BETWEEN_LOOKS == 4:
            given, kept, mean = self._domain.sum(self._squares)
            if given - kept > _MOST_CUT * (given - mean) + 1e-12 * given and not self._warned:
                self._warned = True
                warn(
                    self._domain.comm,
                    f"{(given - kept) / (given - mean):.1%} of the variance of {self._name} is in waves too short for "
                    "this grid's Fourier modes, and is dropped. Use more cells, or another scheme for data with jumps.",
                    GridWarning,
                )
