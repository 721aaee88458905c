"""Inputs that are narrower than the grid, such as a slot or a point source, as their means over each cell or face.

Values at the points would deliver the wrong amount. But they are what gives a scheme its order, so a smooth input
keeps them. `NarrowInputs` decides which is which, and docs/method.md has its rule.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from parlbm.arrays import Array, Offset
from parlbm.expressions.expression import Expression
from parlbm.expressions.intervals import Bounds, bound
from parlbm.expressions.quadrature import Means, Quadrature
from parlbm.expressions.signal import Signal, largest
from parlbm.grid.box import Grid, along
from parlbm.grid.domain import Domain
from parlbm.grid.extension import touched
from parlbm.grid.points import Lattice, Points
from parlbm.grid.sides import Wall

_DETAIL = 0.05
"""A cell has detail if a part of it is in doubt by this share of the input's range."""
_NET_ERROR = 0.002
_LOCAL_ERROR = 0.1
"""Point values are wrong if their integral, or their distance from the means, is off by these shares of the size."""
_NET_ERROR_OF_A_WAVE = 0.05
"""With detail in most cells, the input may be a short wave, which its point values describe best."""
_TOLERANCE = 1e-4
"""Of the quadrature, as a share of the range. An input that fills more than `_MANY` cells gets up to 100 times more."""
_MANY = 100
_SURVEY_SPACING = 0.0618
"""An input that moves is looked at after each such share of the run's time. It falls in step with no period."""


class _Wrapper(Expression):
    """Stands in for an expression, which it is like in all but its values."""

    def __init__(self, original: Expression) -> None:
        super().__init__(original.key, original.text)
        self.original = original
        self.uses_time = original.uses_time
        self.is_opaque = original.is_opaque

    @property
    def may_be_narrow(self) -> bool:
        return True

    def fields(self, dimensions: int, known: Collection[str]) -> tuple[str, ...]:
        return self.original.fields(dimensions, known)

    def signal(self, points: Points) -> Signal:
        """A mean changes fastest when the shape passes the cell's edge, so a formula is followed there too."""
        if self.is_opaque:
            return super().signal(points)
        return self.original.signal(_with_edges(points) if self.is_narrow else points)

    def without_noise(self) -> Expression:
        return self.original.without_noise()


class CellMeans(_Wrapper):
    """A shape in space. It gives its point values until it has a `tolerance`, and then its means."""

    def __init__(self, shape: Expression, across: int | None) -> None:
        super().__init__(shape)
        self.across = across
        self.tolerance = 0.0
        self._steady: dict[object, Array] = {}

    @property
    def is_narrow(self) -> bool:
        return self.tolerance > 0

    def evaluate(self, points: Points, /, *time: float, **fields: Array) -> Any:
        if not self.is_narrow:
            return self.original.evaluate(points, *time, **fields)
        key = tuple((row[0], row.size) for row in points.indices)
        if key in self._steady:
            return self._steady[key]
        values = Quadrature(self.original, points, self.across, time, self.tolerance).means(fields).values
        if not self.uses_time:
            self._steady[key] = values
        return values

    def range_in_time(self, points: Points, start: float, stop: float) -> Bounds | None:
        if not self.uses_time:
            return (self.evaluate(points, start),) * 2
        return None if self.is_narrow else self.original.range_in_time(points, start, stop)


class SumOfProducts(_Wrapper):
    """A formula whose shapes in space may be narrow. Each product is a list of a factor and perhaps a shape."""

    def __init__(self, formula: Expression, products: Sequence[Sequence[Expression]]) -> None:
        super().__init__(formula)
        self._products = products
        self._shapes = [part for product in products for part in product if isinstance(part, CellMeans)]

    @property
    def is_narrow(self) -> bool:
        return any(shape.is_narrow for shape in self._shapes)

    def evaluate(self, points: Points, /, *time: float, **fields: Array) -> Any:
        if not self.is_narrow:
            return self.original.evaluate(points, *time, **fields)
        total = 0.0
        with np.errstate(all="ignore"):
            for factor, *shapes in self._products:
                values = (shape.evaluate(points, *time) for shape in shapes)
                total = total + math.prod(values, start=factor.evaluate(points, *time, **fields))
        return total

    def steps(self) -> list[Any]:
        if not (self.is_narrow or any(shape.uses_time for shape in self._shapes)):
            return self.original.steps()
        steps: list[Any] = []
        for n, (factor, *shapes) in enumerate(self._products):
            steps += factor.steps()
            for shape in shapes:
                steps += [shape, ("multiply", 2, np.multiply)]
            if n:
                steps.append(("add", 2, np.add))
        return steps

    def range_in_time(self, points: Points, start: float, stop: float) -> Bounds | None:
        if not self.is_narrow:
            return self.original.range_in_time(points, start, stop)
        total: Bounds = (0.0, 0.0)
        for parts in self._products:
            product: Bounds = (1.0, 1.0)
            for part in parts:
                if (bounds := part.range_in_time(points, start, stop)) is None:
                    return None
                product = bound("multiply", np.multiply, product, bounds)
            total = bound("add", np.add, total, product)
        return total


class WeightedByFlow(_Wrapper):
    """A scalar's value on an inflow. If it is narrow, its mean over a face is weighted by the velocity there, so that
    a slot which fills half a face delivers half the dye, and not a quarter."""

    def __init__(self, value: Expression, velocity: Expression, wall: Wall) -> None:
        super().__init__(value)
        self.uses_time |= velocity.uses_time and value.is_narrow
        self._velocity = velocity.without_noise()
        self._wall = wall

    def evaluate(self, points: Points, /, *time: float, **fields: Array) -> Any:
        plain = self.original.evaluate(points, *time)
        if not self.original.is_narrow:
            return plain
        parts = 64 if len(points.shape) == 2 else 8
        finer = points.refined(parts, but=self._wall[0]).on(self._wall)
        blocks = [n for coarse, fine in zip(points.shape, finer.shape, strict=True) for n in (coarse, fine // coarse)]
        within = tuple(range(1, len(blocks), 2))
        with np.errstate(all="ignore"):
            weights = np.abs(self._velocity.sample(finer, *time)).reshape(blocks)
            values = self.without_noise().sample(finer, *time).reshape(blocks)
            weighted = (weights * values).sum(within) / weights.sum(within)
        return np.where(np.isfinite(weighted) & (np.ptp(weights, within) > 0.5 * weights.max(within)), weighted, plain)

    def range_in_time(self, points: Points, start: float, stop: float) -> Bounds | None:
        return self.original.range_in_time(points, start, stop)


class NarrowInputs:
    """Finds the inputs of a run that need their means. All ranks agree on that. Collective."""

    def __init__(self, domain: Domain, start: float, fields: Collection[str], is_step_fixed: bool) -> None:
        """`fields` are the names that a Python function may ask for. With a fixed step, such a function is never called
        ahead of the clock."""
        self._is_step_fixed = is_step_fixed
        self._domain = domain
        self._start = start
        self._fields = fields
        self._surveyed = start
        """Up to this time, the inputs that move have been looked at."""
        self._watched = start
        """When those were last looked at that cannot be foreseen."""
        self._moving: list[_Survey] = []

    def averaged(
        self, expression: Expression, offset: Offset | None = None, wall: Wall | None = None, is_start: bool = False
    ) -> Expression:
        """Return what stands in for an input at the points with this `offset`, in the box or on one side. It must
        be asked for values at the grid's own points only. An input that `is_start` takes no time."""
        across = wall[0] if wall else None
        along_side = [k for k in range(self._domain.grid.dimensions) if k != across]

        def surveyed(shape: Expression) -> Expression:
            if not (shape.may_be_narrow and any(map(shape.uses_axis, along_side))):
                return shape
            survey = _Survey(self._domain, CellMeans(shape, across), offset, wall, self._fields)
            survey.look([] if is_start else [self._start])
            if shape.uses_time and not is_start:
                self._moving.append(survey)
            return survey.shape

        if not expression.may_be_narrow or isinstance(expression, _Wrapper):
            return expression
        if expression.is_opaque:
            return surveyed(expression)
        products = [[factor, *map(surveyed, shapes)] for factor, *shapes in expression.products()]
        return SumOfProducts(expression, products)

    def look_ahead(self, time: float, until: float) -> bool:
        """Before a step from `time`, of a run that goes on `until` then, which may be infinite. True if an input has
        turned out to be narrow."""
        if not self._moving:
            return False
        before = [survey.shape.is_narrow for survey in self._moving]
        watched = [survey for survey in self._moving if survey.shape.is_opaque and self._is_step_fixed]
        horizon = until if until < math.inf else 2 * time - self._start
        spacing = _SURVEY_SPACING * (horizon - self._start)
        while self._surveyed < self._surveyed + spacing <= horizon:
            self._surveyed += spacing
            for survey in (survey for survey in self._moving if survey not in watched):
                survey.look([self._surveyed])
        if time > self._watched + spacing / 2:
            self._watched = time
            for survey in watched:
                survey.look([time])
        return before != [survey.shape.is_narrow for survey in self._moving]

    def memory(self) -> dict[str, Any]:
        return {"narrow_inputs": [self._surveyed, self._watched, [survey.shape.tolerance for survey in self._moving]]}

    def restore(self, memory: dict[str, Any], same_method: bool) -> None:
        surveyed, watched, tolerances = memory.get("narrow_inputs", (self._start, self._start, []))
        if same_method and len(tolerances) == len(self._moving):
            self._surveyed = surveyed
            self._watched = watched
            for survey, tolerance in zip(self._moving, tolerances, strict=True):
                survey.shape.tolerance = tolerance


class _Survey:
    """Compares a shape's point values with its means, and gives it a tolerance if they disagree. Collective."""

    def __init__(
        self, domain: Domain, shape: CellMeans, offset: Offset | None, wall: Wall | None, known: Collection[str]
    ) -> None:
        self.shape = shape
        self._domain = domain
        self._known = known
        self._points = domain.points(offset).on(wall) if wall else domain.points(offset)
        self._is_here = wall is None or wall in touched(domain.layout, domain.comm.rank)

    @np.errstate(all="ignore")
    def look(self, time: Sequence[float]) -> None:
        means = self._means(time, math.inf)
        extent = self._extent(means.low, means.high)
        if not self._largest(means.doubt) > _DETAIL * extent > 0:
            return

        means = self._means(time, _DETAIL * extent / 2)
        jump = np.abs(means.values - means.at_points) / 5  # at the point itself, where no half of the cell sees it
        if not self._largest(np.fmax(means.detail, jump)) > _DETAIL * self._extent(means.values, means.values):
            return

        tolerance = 100 * _TOLERANCE * extent
        for _ in range(5):  # a peak that is far narrower than a cell is far higher than its mean
            means = self._means(time, tolerance)
            extent = self._extent(means.values, means.values) or tolerance
            size = self._size(means.values)
            wanted = _TOLERANCE * np.clip(size / _MANY, extent, 100 * extent)
            if tolerance < 2 * wanted:
                break
            tolerance = wanted
        if self._is_wrong(means, extent, size):
            self.shape.tolerance = max(self.shape.tolerance, float(tolerance))

    def _means(self, time: Sequence[float], tolerance: float) -> Means:
        """They are NaN on every rank if a function can only be called at the patch's own points, or is random."""
        shape = self.shape.original
        means = Means(*np.full((6, *[1] * len(self._points.shape)), np.nan))
        has_failed = False
        try:
            if self._is_here:
                fields = self._stand_ins(time)
                has_failed = shape.is_opaque and not np.array_equal(
                    np.array(shape.sample(self._points, *time, **fields)),
                    shape.sample(self._points, *time, **fields),
                    equal_nan=True,
                )
                means = Quadrature(shape, self._points, self.shape.across, time, tolerance).means(fields)
        except Exception:
            if not shape.is_opaque:
                raise
            has_failed = True
        if shape.is_opaque and self._domain.max([has_failed])[0]:
            return Means(*np.full((6, *[1] * len(self._points.shape)), np.nan))
        return means

    def _stand_ins(self, time: Sequence[float]) -> Mapping[str, Array]:
        """Values for the fields that a Python function asks for. They are unlikely to be roots of it."""
        names = self.shape.fields(self._domain.grid.dimensions, self._known) if time else ()
        return {name: np.full(self._points.shape, 0.618) for name in names}

    def _largest(self, values: Array) -> float:
        return self._domain.max([largest(values)])[0]

    def _extent(self, lows: Array, highs: Array) -> float:
        ends = (np.max(part, where=np.isfinite(part), initial=-np.inf) for part in (highs, -lows))
        return max(sum(self._domain.max([float(end) for end in ends])), 0.0)

    def _sums(self, *arrays: Array) -> list[float]:
        """Over the grid, with each cell weighted by its volume over the mean one."""
        volumes = _volumes(self._domain.grid, self._points, self.shape.across) * self._is_here
        return self._domain.sum([float(np.nansum(volumes * values)) for values in arrays])

    def _size(self, values: Array) -> float:
        """The sum of the distances from the mean, which no offset changes."""
        total, count = self._sums(values, np.ones(()))
        return self._sums(np.abs(values - total / count))[0] / 2

    def _is_wrong(self, means: Means, extent: float, size: float) -> bool:
        error = means.at_points - means.values
        net, local, rough, count = self._sums(error, np.abs(error), means.detail > _DETAIL * extent, np.ones(()))
        if rough > count / 2:
            return abs(net) > _NET_ERROR_OF_A_WAVE * size
        return abs(net) > _NET_ERROR * size or local > _LOCAL_ERROR * size


def _with_edges(points: Points) -> Points:
    """These points and the edges of their cells. Points on a side stay there."""
    rows = []
    for axis, index, own in zip(points.grid.axes, points.indices, points.coordinates, strict=True):
        row = own.ravel()
        if index.size > 1:
            row = np.unique(np.concatenate([row, *axis.cells_around(index)]))
        if not axis.bounded and row[0] < axis.origin:
            row = np.r_[row[1:], row[0] + axis.length, axis.origin + axis.length]
        rows.append(row)
    return Lattice.along(rows)


def _volumes(grid: Grid, points: Points, across: int | None) -> Array:
    volumes = np.ones(())
    for k, axis in enumerate(grid.axes):
        if k != across:
            low, high = axis.cells_around(points.indices[k])
            volumes = volumes * along((high - low) / axis.spacing, k, grid.dimensions)
    return volumes
