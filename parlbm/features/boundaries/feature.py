"""The sides in a run: their velocities at each stage's time, and the flow through them."""

import functools
from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from parlbm.arrays import Array
from parlbm.errors import InputError, ParlbmError, RunError
from parlbm.features.boundaries.columns import SideColumns
from parlbm.features.boundaries.kinds import Kind, OpenOutflow, Pressure
from parlbm.features.boundaries.loads import SideLoads
from parlbm.features.boundaries.openings import Openings
from parlbm.features.boundaries.values import SideValues
from parlbm.features.flow import Flow
from parlbm.features.protocol import Feature, Instant, Limits, Stage
from parlbm.geometry.surface import Surface, WallSurface
from parlbm.grid.domain import Share
from parlbm.grid.extension import beside, touched
from parlbm.grid.sides import Wall, side_name
from parlbm.grid.statements import Field
from parlbm.kernels.formula import current
from parlbm.space.tensor import Tensor
from parlbm.space.walled import WalledStencils


class Boundaries(Feature):
    subject = "a value on a side"

    def __init__(self, flow: Flow, sides: Mapping[Wall, Kind]) -> None:
        super().__init__(flow)
        basis, self._values = cast(WalledStencils, self.basis), SideValues(flow)
        self._wall_values, self.does_work = basis.wall_values, not all(s.is_symmetry_plane for s in sides.values())
        self._openings = openings = (
            Openings(basis, sides, flow.solid) if any(s.is_open for s in sides.values()) else None
        )
        self._kinked = set(basis.kinked_sides) & set(touched(self.domain.layout, self.domain.comm.rank))
        self._moving: list[list[Array]] = []
        for wall, side in sides.items():
            layers = [basis.wall_values.layers.get((n, wall)) for n in range(len(side.velocity))]
            if openings and wall in openings.sampled:
                layers[wall[0]] = openings.sampled[wall]
            for n, (component, layer) in enumerate(zip(side.velocity, layers, strict=True)):
                self._values.add(component, basis.offset((n,)), wall, layer, self._wetted(wall, n))
            self._moving.append([layer for layer in layers if layer is not None])
        self._admit(flow.start, InputError)
        flow.needs_theta |= any(side.is_open and not side.loads for side in sides.values())
        self._loads = SideLoads(flow, sides) if any(side.loads for side in sides.values()) else None
        self.inputs = self._values.inputs + (self._loads.values.inputs if self._loads else [])
        if any(type(side) is Pressure for side in sides.values()):
            self.suspicion = (
                "a static pressure feeds energy to what enters, without bound at a corner with a lower one (make that "
                'side "open", or give it a velocity)'
            )
        self._has_outflow = bool(openings and openings.outflows)
        self._limits = self._agreed([self.limits_at(flow.start)])
        """The top speeds and forces of the sides in the last step."""
        self._beyond = Limits()
        """The force on the fluid beyond the open sides."""
        self._columns = SideColumns(flow, sides, self._loads)
        self._sides = sides

    def _wetted(self, wall: Wall, component: int) -> Array | float:
        """0 where an obstacle covers a wall, which must not drag it along; and else 1."""
        if not self.flow.solid or component == wall[0]:
            return 1.0
        domain, covered = self.domain, self.flow.solid.covers((component,))
        patch = [
            slice(domain.ghost - more, domain.ghost + n) for more, n in zip(domain.before, domain.shape, strict=True)
        ]
        patch[-1 - wall[0]] = slice(domain.ghost, -domain.ghost)
        return 1.0 - covered[tuple(patch)][beside(wall, len(patch))]

    def _admit(self, time: float, error: type[ParlbmError]) -> None:
        if self._openings:
            self._openings.admit(time, error)
            self.flow.is_crossed = self._openings.is_crossed

    def _agreed(self, met: list[Limits]) -> Limits:
        return Limits(*self.domain.max(Limits.largest(met)))

    def start_velocity(self) -> bool:
        if self._openings:
            self._openings.start(self.flow.state.u)
            self.basis.fill(self.flow.state.u)
        return self._openings is not None

    def begin_stage(self, stage: Stage) -> None:
        relaxes = self._has_outflow and stage.index == stage.tableau.implicit_stages.start

        def begin() -> None:
            if self.inputs:
                self.move(stage.time())
                self._met.append(self.limits_at(stage.time()))
            if self._openings and self._has_outflow:
                if relaxes:
                    self._openings.relax_outflow(self.flow.state.u, current(stage.dt))
                self._openings.balance_outflow(self.flow.displacement() if self.flow.displacement else 0.0)

        if self.inputs or self._has_outflow:
            u = [self.basis.field(self.flow.space.vector, self.flow.state.u)] if relaxes else []
            bodies = [self.flow.solid.fleet] if self.flow.solid and self.flow.displacement else []
            self.basis.program.call(begin, [*u, *bodies, self._wall_values], [self._wall_values])

    def adjust_force(self, force: Tensor, at: Instant) -> Tensor:
        force = self._with_kinks(force)
        return force + self._loads.force(at) if self._loads else force

    def _with_kinks(self, force: Tensor) -> Tensor:
        """Beside a kinked side, θ's gradient is wrong by a share of the normal force. Add the same to the force."""
        basis, entries = cast(WalledStencils, self.basis), list(force.entries)
        for axis in sorted({axis for axis, _ in basis.kinked_sides if entries[axis] != 0}):
            normal = basis.hold(Tensor.of(((axis,),), [entries[axis]]))
            basis.program.call(functools.partial(self._match_kinks, axis, normal), [normal], [normal])
            (entries[axis],) = normal.components()
        return force if entries == force.entries else Tensor.of(force.kind, entries)

    def _match_kinks(self, axis: int, normal: Field) -> None:
        domain = self.domain
        layers = np.moveaxis(normal.array[0], -1 - axis, 0)
        for side in (0, 1):
            if (axis, side) in self._kinked:
                inwards = layers[len(layers) - domain.ghost - 1 :: -1] if side else layers[domain.ghost - 1 :]
                for m, share in enumerate(domain.axes[axis].kink_shares(side), start=1):
                    inwards[m] += share * inwards[0]

    def move(self, time: float) -> None:
        if self._loads:
            self._loads.values.move(time)
        if self._values.move(time):
            self._admit(time, RunError)

    def assess(self, row: Mapping[str, float]) -> None:
        if self._loads:
            self._beyond = self._loads.limits_beyond(self.flow.inside(row["time"]))

    def limits(self) -> Limits:
        return Limits.largest([self._limits, self._beyond])

    def limits_at(self, time: float) -> Limits:
        walls = [layers for layers in self._moving if layers]
        speed = max((float(np.sqrt(sum(map(np.square, layers))).max()) for layers in walls), default=0.0)
        parts = (max(float(np.abs(layer).max()) for layer in each) for each in zip(*walls, strict=True))
        loads = self._loads.limits() if self._loads else Limits()
        return loads._replace(speed=speed, **dict(zip(self.basis.lattice.velocity, parts, strict=False)))

    def before_step(self, step: int, dt: float) -> None:
        self._met: list[Limits] = []
        if self.inputs:  # a wall's velocity may have jumped
            self.basis.fill(self.flow.state.u)

    def after_step(self, began: float, dt: float) -> None:
        if self.inputs:
            self._limits = self._agreed(self._met)

    def columns(self, brief: bool) -> dict[str, float]:
        return {} if brief else self._columns(self.flow.time)

    def on_surface(self, surface: Surface, table: dict[str, Array]) -> None:
        if isinstance(surface, WallSurface):
            table |= self._columns.along(surface, self.flow.time)

    def gives_way(self, column: str) -> bool:
        return column in self._columns.names

    def memory(self) -> dict[str, Any]:
        return {
            "wall_speed": self._limits.speed,
            "wall_velocity": self._limits.components,
            "side_force": self._limits.force,
        }

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        if self._loads:
            self._loads.forget()
        if self.inputs:
            components = dict(zip(("u1", "u2", "u3"), memory.get("wall_velocity", ()), strict=False))
            force = memory.get("side_force", 0.0)
            self._limits = Limits(force, memory.get("wall_speed", 0.0), whole_force=force, **components)

    def shares(self) -> dict[str, Share]:
        """The unknowns on a low side lie before the patch, and so are not among the moments' own."""
        domain = self.domain
        state = self.flow.state
        shares = self._openings.shares() if self._openings else {}
        for wall in (wall for wall in domain.vents if wall[1] == 0):
            is_here = wall in touched(domain.layout, domain.comm.rank)
            for key in (key for key in ("u", "q") if key in state.carried):
                for name in (name for name, at in self.basis.lattice.tensors[key].items() if at == wall[:1]):
                    share = domain.side_share(wall, state.moments[name][domain.on_side(wall)] if is_here else None)
                    dataset = f"outflow/{side_name(*wall)}_{name}"
                    # An outflow has the same datasets whether it holds a pressure or not. If not, its q is 0.
                    if isinstance(self._sides[wall], OpenOutflow) and key == "u":
                        dataset = f"outflow/{side_name(*wall)}"
                    shares[dataset] = share._replace(is_optional=key == "q")
        return shares
