"""Seeded small cases with any mixture of features, each of which can be written down in many equivalent ways.

A `Mixture` is drawn once, in its own axes and units. A `View` turns it into a case file, with the axes in any order,
mirrored or shifted, and in any units. Expressions are templates in the mixture's own terms: {X0}, {X1} and {X2} run
from 0 to 1 across the box, {T} is the time, {U0} a component of the velocity, {S} the strain, and {C} the scalar.

To add a feature, draw it in `Mixture` and write it in `tables`.
"""

import math
import os
import random
from dataclasses import dataclass

import numpy as np
import pytest

import parlbm

AXES = "xyz"
STEP = 0.004
STEPS = 6
CROSSED = ("inflow", "outflow", "open", "pressure")
_WALLS = ("no-slip", "free-slip", "sliding", "traction")


def seeds(quick, long):
    """For `parametrize`. PARLBM_TEST_CASES=500 takes that many instead, and 100:200 those."""
    if asked := os.environ.get("PARLBM_TEST_CASES"):
        return list(range(*map(int, asked.split(":"))))
    return [pytest.param(seed, marks=[pytest.mark.long] * (seed >= quick)) for seed in range(long)]


@dataclass
class View:
    """`order[k]` is the case's axis for the mixture's axis k. The other tuples go by the mixture's axes."""

    order: tuple = (0, 1, 2)
    signs: tuple = (1, 1, 1)
    rolls: tuple = (0, 0, 0)
    """In cells, along periodic axes."""
    origin: tuple = (0.0, 0.0, 0.0)
    length: float = 1.0
    time: float = 1.0
    scale: float = 1.0
    offset: float = 0.0
    """The scalar is `offset` + `scale` times the mixture's."""

    @property
    def speed(self):
        return self.length / self.time

    @classmethod
    def drawn(cls, mixture):
        draw = random.Random(mixture.seed + 10**6)
        d = mixture.dimensions
        length = draw.choice([1e-3, 0.37, 250.0])
        order = (*draw.sample(range(d), d), 2)[:3]
        if mixture.epsilon:  # the hexagon of velocities tells x from y, and the icosahedron allows only a cycle
            order = (1, 2, 0) if d == 3 else (0, 1, 2)
        return cls(
            order=order,
            signs=tuple(draw.choice([1, -1]) for _ in range(3)),
            rolls=tuple(draw.randrange(5) for _ in range(3)),
            origin=tuple(length * draw.uniform(-3, 3) for _ in range(3)),
            length=length,
            time=draw.choice([1e-2, 1.7, 3600.0]),
            scale=draw.choice([-0.01, 1.0, 40.0]),
            offset=0.0 if mixture.drift else draw.choice([0.0, 293.15]),  # a drift carries the offset too
        )


class Mixture:
    """With `calm`, it is a fluid at "rest" or in a uniform "stream", and has only the features that leave it so."""

    def __init__(self, seed, calm=None):
        self.seed = seed
        self.calm = calm
        self._draw = draw = random.Random(seed)
        self.dimensions = d = draw.choice([2, 2, 3])
        self.cells = [draw.randrange(9, 15) if d == 2 else draw.randrange(7, 10) for _ in range(d)]
        self.lengths = [draw.uniform(0.8, 1.3) for _ in range(d)]
        self.viscosity = draw.choice([0.004, 0.03])
        self.epsilon = draw.choice([0, 0, 0.03])
        self._draw_sides()
        self.stretch = {k: draw.uniform(0.3, 0.8) for k in self.bounded if self._chance(0.25)}
        self._draw_obstacle()
        spaces = ["staggered2", "staggered4", "staggered4", "staggered6"] + ["fourier"] * 4 * (not self.bounded)
        self.space = "staggered2" if self.obstacle else draw.choice(spaces)
        self.is_implicit = not self.obstacle and self._chance(0.25)
        self.eddy_model = draw.choice([None, None, None, "smagorinsky", "wale", "vreman"])
        self._draw_scalar()
        laws = ["0.5*(1 + {wave})", "1/(1 + {S}^2)", *["0.5*{C}^2/(1 + {S})"] * self.has_scalar]
        self.extra_viscosity = self._filled(draw.choice(laws)) if self._chance(0.25) else None
        self._draw_forces()
        start = "0.3*{wave}" if not calm else "0"
        self.start = [self._filled(start) for _ in range(d)]
        if calm == "stream":
            self.start[0] = "1"

    @property
    def has_moving_body(self):
        return self.obstacle not in (None, "fixed", "wrapped")

    def _chance(self, share):
        return self._draw.random() < share

    def _filled(self, template):
        """With a new smooth wave, and a new peak that is narrower than a cell, for each {wave} and {peak}."""
        draw = self._draw
        axes = range(self.dimensions)
        while "{wave}" in template:
            wave = "*".join(f"sin(2*pi*{{X{k}}} + {draw.uniform(0, 6):.4f})" for k in axes)
            template = template.replace("{wave}", wave, 1)
        while "{peak}" in template:
            peak = " + ".join(f"sin(pi*({{X{k}}} - {draw.uniform(0, 1):.4f}))^2" for k in axes[:2])
            template = template.replace("{peak}", f"exp(-({peak})/0.01)", 1)
        return template

    def _draw_sides(self):
        draw = self._draw
        exits = ["outflow", "open", "pressure"]
        self.sides = {}
        for k in range(self.dimensions):
            if self._chance(0.35):
                continue
            if self.calm == "stream":
                pair = ["inflow", draw.choice(exits)] if k == 0 else draw.choices(["free-slip", "sliding", *exits], k=2)
            elif self.calm == "rest":
                pair = draw.choices(["no-slip", "free-slip", "open", "outflow"], k=2)
            elif k == 0 and self._chance(0.4):
                pair = ["inflow", draw.choice([*exits, "outflow"])]
            else:
                pair = draw.choices([*_WALLS, *_WALLS, *exits], k=2)
            self.sides |= {(k, 0): pair[0], (k, 1): pair[1]}
        self.bounded = sorted({k for k, _ in self.sides})
        self.is_crossed = any(kind in CROSSED for kind in self.sides.values())

        self.side_values = {}
        for (k, side), kind in self.sides.items():
            along = draw.choice([i for i in range(self.dimensions) if i != k])
            pulse = draw.choice(["1", "(1 + sin(20*{T}))"])
            shape = draw.choice(["{wave}", "{wave}", f"(abs(sin(pi*({{X{along}}} - 0.4371))) < 0.1)"])
            if self.calm:
                value = (0, "1") if kind in ("inflow", "sliding") else (k, "0")
            else:
                value = (k if kind in CROSSED else along, self._filled(f"0.5 + 0.3*{pulse}*{shape}"))
            self.side_values[k, side] = value

    def _draw_obstacle(self):
        self.obstacle = None
        if self.calm != "stream" and self._chance(0.3):
            self.obstacle = self._draw.choice(["fixed", "fixed", "fixed" if self.calm else "towed"])
            self.centre = [self._draw.uniform(0.4, 0.6) for _ in range(self.dimensions)]
            draw = random.Random(self.seed + 2 * 10**6)
            if not self.calm and draw.random() < 0.6:
                self.obstacle = draw.choice(["wrapped", "touching", "free", "sprung"])
                self.density = draw.choice([0.05, 1, 30])
            if self.obstacle in ("wrapped", "touching"):  # at a periodic edge, or a side
                self.centre[-1] = draw.uniform(0.05, 0.15)

    def _draw_scalar(self):
        draw = self._draw
        self.has_scalar = self._chance(0.75)
        self.diffusivity = draw.choice([0, 1e-5, 0.02, 0.02])
        self.drift = None
        self.source = None
        self.scalar_sides = {}
        self.on_obstacle = None
        self.bounds = draw.choice([None, None, "none"])
        self.up = draw.choice(self.bounded) if self.bounded else None
        if self.calm:
            is_layered = self.calm == "rest" and self.up is not None and not self.obstacle
            self.diffusivity *= not is_layered
            self.scalar_start = f"{{X{self.up}}} + {{X{self.up}}}^2" if is_layered else "0.7"
            return
        self.scalar_start = self._filled(draw.choice(["{wave}", "1 + {wave} + 3*{peak}", "tanh(9*{wave})"]))
        if self._chance(0.2):
            self.drift = [draw.uniform(-0.3, 0.3) for _ in range(self.dimensions)]
        if self._chance(0.5):
            sources = ["{wave}", "-2*{C}", "{C}*(1 - {C}^2)*(1 + {T})", "9*{peak}"]
            self.source = self._filled(draw.choice(sources))
        for wall, kind in self.sides.items():
            kinds = ["value", "entering"] if kind in CROSSED else ["value", "gradient", "influx", "cooling"]
            if (condition := draw.choice([None, *kinds])) and (self.diffusivity or condition != "value"):
                self.scalar_sides[wall] = (condition, self._filled(draw.choice(["0.6", "{wave}*cos(9*{T})"])))
        if self.obstacle and (condition := draw.choice([None, "conducting", "value", "influx", "cooling"])):
            self.on_obstacle = (condition, "0.8")

    def _draw_forces(self):
        draw = self._draw
        d = self.dimensions
        self.forces = ["0"] * d
        self.bulk = None
        if self.calm == "rest" and self.up is not None and self.obstacle is None:
            ends = [self.sides[self.up, side] in CROSSED for side in (0, 1)]
            is_chimney = all(ends) and not any(kind in CROSSED for (k, _), kind in self.sides.items() if k != self.up)
            if not is_chimney:
                self.forces[self.up] = "2*{C} - 5" if self.has_scalar else "-5"
        if self.calm:
            return
        for k in range(d):
            forces = ["0", "0", "0.7", "{wave}*cos(9*{T})", f"-3*{{U{k}}}", f"-9*{{U{k}}}*{{peak}}"]
            self.forces[k] = self._filled(draw.choice(forces + ["{C}"] * 2 * self.has_scalar))
        periodic = [k for k in range(d) if k not in self.bounded]
        if periodic and self._chance(0.15):
            self.bulk = draw.choice(periodic)

    def tables(self, view=None):
        """The case, at a fixed step and with an exact solve."""
        return _Writer(self, view or View()).tables()

    def load(self, view=None, changes=None):
        return parlbm.load_case(self.tables(view), changes or {})

    def fields(self, run, view=None):
        """The velocity and the scalar of a run, at the nodes, in the mixture's own axes and units. Only on rank 0."""
        view = view or View()
        d = self.dimensions
        names = [f"u{view.order[k] + 1}" for k in range(d)] + ["c"] * self.has_scalar
        gathered = [run.gather(name) for name in names]
        if run.comm.rank:
            return None
        fields = [sign / view.speed * part for sign, part in zip(view.signs, gathered[:d], strict=False)]
        fields += [(part - view.offset) / view.scale for part in gathered[d:]]
        whole = np.transpose(fields, [0, *(d - view.order[k] for k in range(d))])
        for k, n in enumerate(self.cells):
            index = np.arange(n)
            if k in self.bounded:
                whole = whole.take(index[:: view.signs[k]], 1 + k)
            else:
                whole = whole.take((view.signs[k] * index + view.rolls[k]) % n, 1 + k)
        return whole


class _Writer:
    def __init__(self, mixture, view):
        self._mixture = mixture
        self._view = view
        self._axes = range(mixture.dimensions)
        self._lengths = [view.length * length for length in mixture.lengths]
        self._names = {"T": f"(t/{view.time!r})", "S": f"(strain*{view.time!r})"}
        self._names["C"] = f"((c - {view.offset!r})/({view.scale!r}))"
        for k in self._axes:
            self._names[f"X{k}"] = f"(({self._axis(k)} - ({self._place(k, 0)!r}))/({self._extent(k)!r}))"
            self._names[f"U{k}"] = f"(u{view.order[k] + 1}/({view.signs[k] * view.speed!r}))"

    def _axis(self, k):
        return AXES[self._view.order[k]]

    def _extent(self, k):
        return self._view.signs[k] * self._lengths[k]

    def _place(self, k, share):
        """The case's coordinate of a place along the mixture's axis k."""
        view = self._view
        if k in self._mixture.bounded:
            zero = self._lengths[k] * (view.signs[k] < 0)
        else:
            zero = self._lengths[k] * view.rolls[k] / self._mixture.cells[k]
        return view.origin[k] + zero + share * self._extent(k)

    def _side(self, wall):
        k, side = wall
        return f"{self._axis(k)}_{('min', 'max')[side if self._view.signs[k] > 0 else 1 - side]}"

    def _ordered(self, values):
        return [values[self._view.order.index(axis)] for axis in self._axes]

    def _text(self, template, unit, offset=0.0):
        return "0" if template == "0" and not offset else f"{offset!r} + ({unit!r})*({template.format(**self._names)})"

    def _component(self, prefix, k, template, unit):
        return {f"{prefix}{self._view.order[k] + 1}": self._text(template, self._view.signs[k] * unit)}

    def _vector(self, prefix, templates, unit):
        parts = (self._component(prefix, k, template, unit) for k, template in enumerate(templates))
        return {name: text for part in parts for name, text in part.items()}

    def tables(self):
        mixture, view = self._mixture, self._view
        viscosity = mixture.viscosity * view.length * view.speed
        tables = {
            "grid": {
                "cells": self._ordered(mixture.cells),
                "length": self._ordered(self._lengths),
                "origin": self._ordered(view.origin),
                "stretch": {self._axis(k): strength for k, strength in mixture.stretch.items()},
            },
            "model": {"viscosity": viscosity, "epsilon": mixture.epsilon / view.speed},
            "scheme": {"space": mixture.space, "time": "gsa43"},
            "time": {"step": STEP * view.time, "end": STEPS * STEP * view.time},
            "solver": {"method": "fft"},
            "initial": self._vector("u", mixture.start, view.speed),
            "forcing": self._vector("f", mixture.forces, view.speed / view.time),
            "boundaries": {self._side(wall): self._boundary(wall) for wall in mixture.sides},
        }
        if mixture.space != "fourier":  # the top speed pairs each cell's high faces, so a mirror changes it a little
            tables["scheme"]["alpha"] = "axes"
        if mixture.is_implicit:
            tables["scheme"]["viscosity"] = "implicit"
        if mixture.eddy_model:
            tables["model"]["eddy_viscosity"] = mixture.eddy_model
        if mixture.extra_viscosity:
            tables["model"]["extra_viscosity"] = self._text(mixture.extra_viscosity, viscosity)
        if (k := mixture.bulk) is not None:
            tables["forcing"]["bulk"] = {f"u{view.order[k] + 1}": 0.2 * view.signs[k] * view.speed}
        if mixture.obstacle:
            tables["obstacles"] = {"body": self._obstacle()}
        if mixture.has_scalar:
            tables["scalars"] = {"c": self._scalar()}
        return tables

    def _boundary(self, wall):
        kind = self._mixture.sides[wall]
        k, template = self._mixture.side_values[wall]
        speed = self._view.speed
        if kind in ("inflow", "sliding"):
            return self._component("u", k, template, speed)
        if kind == "traction":
            return self._component("traction", k, template, 0.05 * speed**2)
        if kind == "pressure":
            return {"pressure": self._text(template, speed**2)}
        return kind

    def _obstacle(self):
        mixture, view = self._mixture, self._view
        if mixture.obstacle == "fixed":
            squares = (f"(sin(pi*({{X{k}}} - {centre!r}))/pi)^2" for k, centre in enumerate(mixture.centre))
            return {"level": self._text(f"sqrt({' + '.join(squares)}) - 0.2", view.length)}
        radius = (0.17 if mixture.obstacle in ("free", "sprung") else 0.22) * view.length
        centre = [self._place(k, mixture.centre[k]) for k in self._axes]
        if mixture.obstacle == "wrapped":
            within = [view.origin[k] + (centre[k] - view.origin[k]) % self._lengths[k] for k in self._axes]
            squares = (f"({self._axis(k)} - ({within[k]!r}))^2" for k in self._axes)
            return {"level": f"sqrt({' + '.join(squares)}) - {radius!r}"}
        body = {"level": f"sqrt({' + '.join(f'{axis}^2' for axis in AXES[: mixture.dimensions])}) - {radius!r}"}
        if mixture.obstacle in ("towed", "touching"):
            path = [f"{centre[k]!r} + {0.4 * self._extent(k) / view.time!r}*t" for k in self._axes]
            return body | {"position": self._ordered(path)}
        body |= {"position": self._ordered(centre), "density": mixture.density}
        if mixture.obstacle == "sprung":
            volume, axis = view.length**mixture.dimensions, self._axis(0)
            body |= {
                "free": [axis],
                "stiffness": {axis: 9 * volume / view.time**2},
                "damping": {axis: volume / view.time},
            }
        return body

    def _condition(self, condition, template, k=None):
        view = self._view
        if condition == "conducting":
            return condition
        if condition == "gradient":
            return {"gradient": self._text(template, view.scale / view.length * view.signs[k])}
        if condition in ("influx", "cooling"):
            template = f"0.5*({template} - {{C}})" if condition == "cooling" else f"0.1*({template})"
            return {"influx": self._text(template, view.scale * view.speed)}
        value = self._text(template, view.scale, view.offset)
        return {"entering": value} if condition == "entering" else value

    def _scalar(self):
        mixture, view = self._mixture, self._view
        table = {
            "initial": self._text(mixture.scalar_start, view.scale, view.offset),
            "diffusivity": mixture.diffusivity * view.length * view.speed,
        }
        table |= {self._side(wall): self._condition(*given, wall[0]) for wall, given in mixture.scalar_sides.items()}
        if mixture.bounds:
            table["bounds"] = mixture.bounds
        if mixture.source:
            table["source"] = self._text(mixture.source, view.scale / view.time)
        if mixture.drift:
            table["drift"] = self._ordered(
                [s * w * view.speed for s, w in zip(view.signs, mixture.drift, strict=False)]
            )
        if mixture.on_obstacle:
            table["body"] = self._condition(*mixture.on_obstacle)
        return table


def side_area(grid, axis):
    return math.prod(grid.length) / grid.length[axis]
