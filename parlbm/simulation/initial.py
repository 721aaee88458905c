"""Filling the state at the start."""

import logging
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from parlbm.errors import InputError
from parlbm.imex.balance import Balance
from parlbm.imex.state import State
from parlbm.simulation import sampling
from parlbm.simulation.sampling import ScalarSource, VectorSource
from parlbm.space.operators import Operators

_log = logging.getLogger("parlbm")


@dataclass(frozen=True)
class InitialData:
    velocity: VectorSource | None
    vorticity: ScalarSource | None
    file: str | PathLike[str] | None
    theta: ScalarSource | None
    project: bool

    def __post_init__(self) -> None:
        given = [name for name in ("velocity", "vorticity", "file") if getattr(self, name) is not None]
        if len(given) > 1:
            raise InputError(f"The initial flow is given as both {' and '.join(given)}. Keep one.")


def load_flow(data: InitialData, state: State, space: Operators, balance: Balance, start: float) -> bool:
    """Set u, and θ if the data has one, which is what this returns. Collective."""
    if data.file is None:
        return _load(data, state, space, balance)
    from parlbm.simulation.datafile import open_data  # spares other runs the import of h5py

    with open_data(space.domain, Path(data.file)) as contents:
        fields = contents.fields
        if contents.time not in (None, start):
            _note(space, f"The file's time is {contents.time:g}, but the clock starts at time.start = {start:g}.")
        velocity = [fields[name] for name in _components(space)] if "u1" in fields else None
        theta = fields.get("theta") if data.theta is None else data.theta
        return _load(InitialData(velocity, fields.get("vorticity"), None, theta, data.project), state, space, balance)


def _components(space: Operators) -> list[str]:
    return [f"u{n + 1}" for n in range(len(space.domain.grid.cells))]


def _load(data: InitialData, state: State, space: Operators, balance: Balance) -> bool:
    domain, scheme = space.domain, space.scheme
    if data.vorticity is not None:
        _from_vorticity(data.vorticity, state, space, balance)
    elif data.velocity is not None:
        keys = [f"initial.{name}" for name in _components(space)]
        sampling.load_vector(domain, scheme, state.u, keys, sampling.components("velocity", data.velocity, len(keys)))
        if data.project:
            _project(state, space, balance)
    if data.theta is None:
        return False
    sampling.load(domain, state.theta, "initial.theta", data.theta, scheme.offset("theta"))
    state.mean_theta = domain.mean(domain.interior(state.theta))
    return True


def _from_vorticity(source: ScalarSource, state: State, space: Operators, balance: Balance) -> None:
    domain = space.domain
    omega = domain.scalar()
    sampling.load(domain, omega, "initial.vorticity", source, space.scheme.offset("vorticity"))
    mean = domain.mean(domain.interior(omega))
    if abs(mean) > 1e-9 * domain.peak(omega):
        _note(space, f"Removed the mean vorticity, {mean:.3g}: a periodic flow has none.")
    state.u[...] = space.velocity_of(balance.invert(omega))
    domain.exchange(state.u)


def _project(state: State, space: Operators, balance: Balance) -> None:
    domain = space.domain
    speed, before = domain.peak(state.u), domain.peak(balance.divergence(state.u))
    if before <= 1e-14 * speed / min(domain.grid.spacing):
        return
    given = state.u.copy()
    balance.project(state.u)
    after, change = domain.peak(balance.divergence(state.u)), domain.peak(state.u - given)
    _note(space, f"The projection took max|∇·u| from {before:.2g} to {after:.2g}, and changed u by up to {change:.2g}.")


def _note(space: Operators, message: str) -> None:
    if space.domain.comm.rank == 0:
        _log.info(message)
