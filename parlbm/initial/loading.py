"""Filling the state at the start."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path

from parlbm.errors import InputError
from parlbm.expressions import sampling
from parlbm.expressions.sampling import Input, ScalarSource, VectorSource
from parlbm.features.boundaries.openings import Openings
from parlbm.features.problem import Random
from parlbm.imex.balance import Balance
from parlbm.imex.state import State
from parlbm.lattice import SCALAR
from parlbm.space.operators import Operators
from parlbm.space.random_field import random_start

_log = logging.getLogger("parlbm")


@dataclass(frozen=True)
class InitialData:
    velocity: VectorSource | None
    vorticity: ScalarSource | VectorSource | None
    """A scalar in 2D, and a vector in 3D."""
    file: str | PathLike[str] | None
    theta: ScalarSource | None
    project: bool
    random: Random | None = None
    scalars: Mapping[str, ScalarSource] = field(default_factory=dict)

    @property
    def is_stand_in(self) -> bool:
        """Whether nothing at all is given, as before a checkpoint is read."""
        flow = (self.velocity, self.vorticity, self.file, self.random)
        return all(part is None for part in flow) and all(isinstance(c, float) and not c for c in self.scalars.values())

    def __post_init__(self) -> None:
        given = [name for name in ("velocity", "vorticity", "file", "random") if getattr(self, name) is not None]
        if len(given) > 1:
            raise InputError(f"The initial flow is given as both {' and '.join(given)}. Keep one.")


class Loader:
    """Every method is collective."""

    def __init__(self, state: State, space: Operators, balance: Balance, openings: Openings | None) -> None:
        self._openings = openings
        self._state, self._space, self._balance = state, space, balance
        self._basis, self._domain = state.basis, state.basis.domain

    def load(self, data: InitialData, start: float) -> bool:
        """Set u and the scalars, and θ if the data has one, which is what this returns."""
        if data.file is None:
            return self._load(data)
        from parlbm.initial.datafile import open_data  # spares other runs the import of h5py

        with open_data(self._domain, Path(data.file), data.scalars) as contents:
            if contents.time not in (None, start):
                self._note(f"The file's time is {contents.time:g}, but the clock starts at time.start = {start:g}.")
            fields = dict(contents.fields)
            theta = fields.pop("theta", None)
            scalars = {name: fields.pop(name, given) for name, given in data.scalars.items()}
            if read := [name for name in scalars if name in contents.fields]:
                self._note(f"Read {', '.join(read)} from initial.file.")
            flow: VectorSource | ScalarSource = fields.get("vorticity") or list(fields.values()) or None
            velocity, vorticity = (flow, None) if "u1" in fields else (None, flow)
            theta = theta if data.theta is None else data.theta
            return self._load(
                replace(data, velocity=velocity, vorticity=vorticity, file=None, theta=theta, scalars=scalars)
            )

    def _load(self, data: InitialData) -> bool:
        basis, state = self._basis, self._state
        for name, scalar in state.scalars.items():
            given = Input(f"scalars.{name}.initial", data.scalars[name], basis.offset(()))
            basis.evaluate(basis.sampled(SCALAR, sampling.load_all(self._domain, [given]), given.key), scalar.array)
            scalar.mean.set(basis.mean(scalar.array[0]))
        if data.vorticity is not None:
            self._from_vorticity(data.vorticity)
        elif data.random:
            self._balance.set_velocity(random_start(basis, data.random))
        elif data.velocity is not None:
            samples = sampling.load_all(self._domain, sampling.inputs(basis, "velocity", "initial.u", data.velocity))
            self._balance.set_velocity(basis.sampled(self._space.vector, samples, "the initial velocity"))
        if self._openings:
            self._openings.start(state.u)
            basis.fill(state.u)
        if data.project and (data.velocity is not None or self._openings):
            self._project()
        if data.theta is None:
            return False
        samples = sampling.load_all(self._domain, [Input("initial.theta", data.theta, basis.offset(()))])
        basis.evaluate(basis.sampled(SCALAR, samples, "initial.theta"), state.theta)
        state.mean_theta = basis.mean(state.theta[0])
        return True

    def _from_vorticity(self, source: ScalarSource | VectorSource) -> None:
        basis, domain, curl = self._basis, self._domain, self._space.lattice.curl
        sources = sampling.components("vorticity", source, len(curl)) if len(curl) > 1 else [source]
        pairs = zip(curl.items(), sources, strict=True)
        omega = sampling.load_all(
            domain, [Input(f"initial.{name}", part, basis.offset(at)) for (name, at), part in pairs]
        )
        mean = max((domain.mean(component) for component in domain.interior(omega)), key=abs)
        if (has_walls := any(domain.grid.bounded)) and len(curl) > 1:
            raise InputError("In a 3D box with walls the initial flow cannot be a vorticity. Give the velocity.")
        if abs(mean) > 1e-9 * domain.peak(omega) and not has_walls:
            self._note(f"Removed the mean vorticity, {mean:.3g}: a periodic flow has none.")
        self._balance.set_velocity(
            self._space.velocity_of(
                self._balance.invert(basis.sampled(tuple(curl.values()), omega, "the initial vorticity"))
            )
        )
        if has_walls:  # beside a wall, the divergence extrapolates what it is taken of
            self._balance.project()
        if len(curl) > 1:
            given = domain.interior(omega)
            missing = given - basis.values(self._space.curl(self._state.tensor("u")))
            if (lost := max(domain.peak(part - domain.mean(part)) for part in missing)) > 1e-3 * domain.peak(given):
                self._note(
                    f"Removed up to {lost:.2g} from the vorticity: that part has a divergence, so no flow has it."
                )

    def _project(self) -> None:
        basis, domain, state = self._basis, self._domain, self._state

        def divergence() -> float:
            return domain.peak(basis.values(self._space.divergence(state.tensor("u"))))

        given, before = basis.values(state.tensor("u")), divergence()
        if before <= 1e-14 * domain.peak(given) / min(domain.grid.spacing):
            return
        self._balance.project()
        given -= basis.values(state.tensor("u"))
        self._note(
            f"The projection took max|∇·u| from {before:.2g} to {divergence():.2g}, and changed u by up to "
            f"{domain.peak(given):.2g}."
        )

    def _note(self, message: str) -> None:
        if self._domain.comm.rank == 0:
            _log.info(message)
