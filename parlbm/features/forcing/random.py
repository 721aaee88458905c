"""A random force that is white in time."""

import math

from parlbm.errors import InputError
from parlbm.features.flow import Flow
from parlbm.features.forcing.settings import Spectrum
from parlbm.features.forcing.strength import SUSPICION
from parlbm.features.protocol import Feature, Instant, Limits, Stage
from parlbm.space.random_field import RandomField
from parlbm.space.tensor import Tensor


class NoRandomForcing(Feature):
    """Gives a run without a random force its column all the same."""

    does_work = False

    def __init__(self, flow: Flow) -> None:
        super().__init__(flow)
        self.of_step = {"random_power": 0.0}


class RandomForcing(Feature):
    """A new force for each step, held over it, with mean|f|² = 2·power/Δt."""

    suspicion = SUSPICION

    def __init__(self, flow: Flow, given: Spectrum) -> None:
        super().__init__(flow)
        basis, high = self.basis, given.wavenumber + given.width / 2
        self._given, self._field = given, RandomField(basis, "forcing.random", given.wavenumber - given.width / 2, high)
        if high >= self._field.limit:
            raise InputError(
                f"forcing.random reaches the wavenumber {high:g}, but the grid ends at {self._field.limit:.4g}. "
                "Use more cells."
            )
        self._array, self._size, self.of_step = basis.zeros(basis.lattice.dimensions), 0.0, {"random_power": 0.0}
        self._power = basis.products([(basis.tensor(flow.space.vector, self._array), flow.state.tensor("u"))])

    def force(self, at: Instant) -> Tensor | None:
        return self.basis.tensor(self.flow.space.vector, self._array) if isinstance(at, Stage) else None

    def limits(self) -> Limits:
        speed = 3 * (self._given.size * self.domain.grid.narrowest) ** (1 / 3)  # before the fluid has crossed a cell
        return Limits(whole_force=self._size, random_speed=speed)

    def before_step(self, step: int, dt: float) -> None:
        self._size = math.sqrt(2 * self._given.size / dt)
        self._field.write(1.0, self._size**2, self._array, self._given.seed, step)
        self._power_before = float(self._power()[0])

    def after_step(self, began: float, dt: float) -> None:
        power = self.domain.sum([(self._power_before + self._power()[0]) / 2])[0]
        self.of_step["random_power"] = power / self.flow.fluid_share
