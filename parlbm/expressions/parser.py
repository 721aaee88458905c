"""Arithmetic on floats and arrays, and nothing else.

Python's parser reads the text, and the tree becomes a flat list of NumPy operations. No part of it is executed as
code, and with floats alone no operation can take long.
"""

import ast
import copy
import importlib
import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

import numpy as np

from parlbm.arrays import AXES, Array
from parlbm.errors import InputError, suggest
from parlbm.expressions import intervals, separation
from parlbm.expressions.expression import Expression
from parlbm.expressions.intervals import Bounds
from parlbm.expressions.timeline import Program, Timeline
from parlbm.grid.points import Points
from parlbm.noise import uniform

LONGEST, DEEPEST_BRACKETS, DEEPEST = 10_000, 100, 1000
CONSTANTS = {"pi": math.pi, "e": math.e}

_UNARY = (
    "sin cos tan sinh cosh tanh arcsin arccos arctan arcsinh arccosh arctanh "
    "exp log log2 log10 sqrt abs sign floor ceil"
)
_SPECIAL = ("erf", "erfc", "j0", "j1")
ARITIES = (
    dict.fromkeys([*_UNARY.split(), "sech", *_SPECIAL], 1)
    | dict.fromkeys(["arctan2", "hypot", "minimum", "maximum", "mod", "power"], 2)
    | {"where": 3}
)
_ALIASES = {"min": "minimum", "max": "maximum", "ln": "log", "pow": "power", "fabs": "abs"} | {
    f"a{name[3:]}": name for name in ARITIES if name.startswith("arc")
}
FUNCTIONS = (*ARITIES, *_ALIASES, "noise")
_OPERATORS = {
    ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power", ast.Mod: "mod",
    ast.USub: "negative", ast.UAdd: "positive", ast.Not: "logical_not",
    ast.And: "logical_and", ast.BitAnd: "logical_and", ast.Or: "logical_or", ast.BitOr: "logical_or",
    ast.Lt: "less", ast.LtE: "less_equal", ast.Gt: "greater", ast.GtE: "greater_equal",
    ast.Eq: "equal", ast.NotEq: "not_equal",
}  # fmt: skip
_SIGNS = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/", "≤": "<=", "≥": ">=", "π": " pi "})


def _function(name: str) -> Callable[..., Any]:
    if name == "sech":
        return lambda x: 1 / np.cosh(x)
    if name == "noise":
        return lambda seed, *at: 2 * uniform(seed, *at) - 1
    if name == "silence":
        return lambda *_: 0.0
    return getattr(importlib.import_module("scipy.special") if name in _SPECIAL else np, name)


class Parsed(Expression):
    """A case file's formula: a function of `variables`, in that order, and of `fields`, by name. Other names are
    `constants`, whose values `lookup` gives. A constant hides a field of the same name."""

    def __init__(
        self,
        key: str,
        text: str,
        variables: tuple[str, ...] = (),
        constants: Iterable[str] = (),
        lookup: Callable[[str], float] = CONSTANTS.__getitem__,
        fields: Iterable[str] = (),
    ) -> None:
        super().__init__(key, text)
        self._variables = variables
        self._use(_Translator(key, text, variables, set(constants), lookup, tuple(fields)).program())

    def _use(self, program: Program) -> None:
        self._program = program
        self._names = list(dict.fromkeys(step[0] for step in program if not isinstance(step, float) and not step[1]))
        self.uses_time, self.is_uniform = "t" in self._names, set(self._names) <= {"t"}

    @property
    def may_be_narrow(self) -> bool:
        return not separation.is_wave(self._program)

    def uses_axis(self, axis: int) -> bool:
        return AXES[axis] in self._names

    def products(self) -> list[list[Expression]]:
        return [[self._with(part) for part in product if part] for product in separation.separate(self._program)]

    def bounds(self, coordinates: Sequence[Bounds], *time: Bounds) -> Bounds:
        given = dict(zip(self._variables, (*coordinates, *time), strict=True))
        stack: list[Bounds] = []
        with np.errstate(all="ignore"):
            for step in self._program:
                if isinstance(step, float):
                    stack.append((np.float64(step),) * 2)
                elif step[1] == 0:
                    stack.append(given[step[0]])
                elif step[0] == "noise":  # it is only asked for at points
                    stack[-step[1] :] = [(_function("noise")(*(low for low, _ in stack[-step[1] :])),) * 2]
                else:
                    name, count = step
                    stack[-count:] = [intervals.bound(name, _function(name), *stack[-count:])]
        return stack[0]

    def range_in_time(self, points: Points, start: float, stop: float) -> Bounds:
        return self.bounds([(x, x) for x in points.coordinates], (np.float64(start), np.float64(stop)))

    def fields(self, dimensions: int, known: Collection[str]) -> tuple[str, ...]:
        return tuple(name for name in self._names if name not in self._variables)

    def evaluate(self, points: Points, /, *time: float, **fields: Array) -> Any:
        return self(*points.coordinates, *time, **fields)

    def __call__(self, /, *values: Any, **fields: Any) -> Any:
        return _evaluate(self._program, dict(zip(self._variables, values, strict=True)) | fields)

    def _with(self, program: Program) -> "Parsed":
        other = copy.copy(self)
        other._use(program)
        return other

    def without_noise(self) -> "Parsed":
        return self._with([("silence", s[1]) if isinstance(s, tuple) and s[0] == "noise" else s for s in self._program])

    def steps(self) -> list[Any]:
        """Each stretch that uses no field is one step."""
        stack: list[tuple[bool, list[Any]]] = []

        def closed(is_free: bool, steps: list[Any]) -> list[Any]:
            if not is_free:
                return steps
            return [part if (part := self._with(steps))._names else float(_evaluate(steps, {}))]

        for step in self._program:
            name, count = ("", 0) if isinstance(step, float) else step
            operands = [stack.pop() for _ in range(count)][::-1]
            if name and not count and name not in self._variables:
                stack.append((False, [name]))
            elif all(is_free for is_free, _ in operands):
                stack.append((True, [*(part for _, steps in operands for part in steps), step]))
            else:
                parts = (part for operand in operands for part in closed(*operand))
                stack.append((False, [*parts, (name, count, _function(name))]))
        return closed(*stack[0])

    def signal(self, points: Points) -> Timeline:
        given = dict(zip((name for name in self._variables if name != "t"), points.coordinates, strict=True))
        return Timeline(self._program, lambda program: _evaluate(program, given), _function, len(given))


def _evaluate(program: Program, given: dict[str, Any]) -> Any:
    stack: list[Any] = []
    with np.errstate(all="ignore"):
        for operation in program:
            if isinstance(operation, float):
                stack.append(np.float64(operation))
            elif operation[1] == 0:
                stack.append(given[operation[0]])
            else:
                name, count = operation
                stack[-count:] = [np.asarray(_function(name)(*stack[-count:]), dtype=np.float64)]
    return stack[0]


def _respell(text: str) -> str:
    """MATLAB's, Fortran's, NumPy's and a word processor's spelling, in Python's."""
    text = re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda power: f"^({unicodedata.normalize('NFKC', power[0])})", text)
    text = " ".join(unicodedata.normalize("NFKC", text).translate(_SIGNS).split()).rstrip("; ")
    text = re.sub(r"\b(?:np|numpy|math)\.(?=[A-Za-z ])", "", text)
    text = re.sub(r"\.(?=[*/^])", "", text)
    text = re.sub(r"(?<![\w.])(\d+\.?\d*|\.\d+)[dD](?=[+-]?\d)", r"\1e", text)
    return re.sub(r"(?<![\w.])0+(?=\d)", "", text).replace("&&", " and ").replace("||", " or ").strip()


class _Translator:
    def __init__(
        self,
        key: str,
        text: str,
        variables: tuple[str, ...],
        constants: set[str],
        lookup: Callable[[str], float],
        fields: tuple[str, ...],
    ) -> None:
        self._key, self._text, self._variables, self._constants, self._lookup = key, text, variables, constants, lookup
        self._source, self._has_caret, self._fields = "", False, fields

    def _error(self, problem: str) -> InputError:
        shown = self._text if len(self._text) <= 70 else f"{self._text[:67]}..."
        return InputError(f"{self._key} = {shown!r}: {problem}")

    def _malformed(self, otherwise: str) -> InputError:
        """Name the likeliest slip."""
        source = self._source
        if comma := re.search(r"(?<![\w.])(\d+),(\d+)", self._text):
            return self._error(
                f"'{comma[0]}' has a comma. For a decimal, write {comma[1]}.{comma[2]}; leave out a thousands "
                f"separator; and write two values as [{comma[1]}, {comma[2]}]."
            )
        number = r"(?<![\w.])((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)(?![eE][+-]?\d)"
        patterns = (rf"{number} ?([^\W\d]\w*|\()", r"(\)) ?(\w+|\()", r"(\w+) +(\w+)")
        for product in (match for pattern in patterns for match in re.finditer(pattern, source)):
            if not {"if", "else", "and", "or", "not"} & set(product.groups()):
                left, right = product.groups()
                if left in ARITIES:
                    return self._error(f"a function needs brackets: write {left}({right}).")
                return self._error(f"an operator is missing between {left} and {right}. Write {left}*{right}.")
        return self._error(otherwise)

    def _parse(self) -> ast.expr:
        if len(self._text) > LONGEST:
            raise self._error(f"it is longer than the limit of {LONGEST} characters.")
        self._source = source = _respell(self._text)
        if "#" in source:
            raise self._error("a # comment belongs outside the quotes.")
        if source.count("(") != source.count(")"):
            raise self._error(f"it has {source.count('(')} opening and {source.count(')')} closing brackets.")
        if np.cumsum([0] + [(sign in "([{") - (sign in ")]}") for sign in source]).max() > DEEPEST_BRACKETS:
            raise self._error(f"its brackets nest deeper than the limit of {DEEPEST_BRACKETS}.")
        self._has_caret = "^" in source
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return ast.parse(source.replace("^", "**"), mode="eval").body
        except (RecursionError, MemoryError):
            raise self._too_deep() from None
        except (SyntaxError, ValueError):
            raise self._malformed("this is not an arithmetic expression, such as 0.05*sin(x).") from None

    def _too_deep(self) -> InputError:
        return self._error(f"its operations nest deeper than the limit of {DEEPEST}.")

    def program(self) -> Program:
        """In postfix order."""
        backwards: Program = []
        pending = [(self._parse(), 1)]
        while pending:
            node, depth = pending.pop()
            if depth > DEEPEST or len(backwards) > 4 * LONGEST:
                raise self._too_deep()
            operation, operands = self._translate(node)
            backwards.append(operation if isinstance(operation, float) else (operation, len(operands)))
            pending += [(operand, depth + 1) for operand in operands]
        return backwards[::-1]

    def _translate(self, node: ast.expr) -> tuple[float | str, list[ast.expr]]:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return float(value) if value < 1e308 else math.inf, []
            case ast.Name(id=name):
                return self._name(name), []
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name.lower() == "noise":
                return "noise", self._noise(arguments)
            case ast.Call(func=ast.Name(id=name), args=[ast.Name(id=of)]) if f"{name.lower()}({of})" in self._fields:
                return f"{name.lower()}({of})", []
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(name, len(arguments)), arguments
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)], [operand]
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                self._check_precedence(node)
                return _OPERATORS[type(op)], [left, right]
            case ast.BoolOp(op=op, values=[first, *rest]):
                return _OPERATORS[type(op)], [first, rest[0] if len(rest) == 1 else ast.BoolOp(op, rest)]
            case ast.Compare(left=left, ops=[op], comparators=[right]) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)], [left, right]
            case ast.Compare(left=left, ops=[op, *more], comparators=[middle, *rest]) if more:
                return "logical_and", [ast.Compare(left, [op], [middle]), ast.Compare(middle, more, rest)]
            case ast.IfExp(test=test, body=body, orelse=otherwise):
                return "where", [test, body, otherwise]
        raise self._malformed("only numbers, names, + - * / ^, comparisons and functions such as sin(x) are allowed.")

    def _noise(self, arguments: list[ast.expr]) -> list[ast.expr]:
        """The seed and the coordinates."""
        names = (node.id for seed in arguments for node in ast.walk(seed) if isinstance(node, ast.Name))
        if len(arguments) > 1 or not set(names) <= self._constants:
            raise self._error("noise() takes a number or a parameter as its seed, or nothing. It is fixed in time.")
        if "x" not in self._variables:
            raise self._error("noise() has a value at each point, but this must be a constant.")
        return [*(arguments or [ast.Constant(0)]), *(ast.Name(axis) for axis in self._variables if axis != "t")]

    def _check_precedence(self, node: ast.BinOp) -> None:
        """Where MATLAB and Python would read the same text differently, do not guess."""
        if isinstance(node.op, ast.BitAnd | ast.BitOr) and not all(
            isinstance(side, ast.Compare) or isinstance(getattr(side, "op", None), ast.BitAnd | ast.BitOr)
            for side in (node.left, node.right)
        ):
            raise self._error("put each comparison beside & or | in brackets, as in (x > 1) & (x < 2).")
        exponent = node.right.operand if isinstance(node.right, ast.UnaryOp) else node.right
        chained = isinstance(node.op, ast.Pow) and isinstance(getattr(exponent, "op", None), ast.Pow)
        if chained and self._has_caret and exponent.end_col_offset == node.end_col_offset:
            raise self._error("a^b^c is ambiguous. Write (a^b)^c or a^(b^c).")

    def _name(self, name: str) -> float | str:
        if name in self._constants:
            return float(self._lookup(name))
        if name in self._fields:
            return name
        plain = name.lower() if name.lower() in ("x", "y", "z", "pi") else name
        if plain in self._variables:
            return plain
        if plain in CONSTANTS:
            return CONSTANTS[plain]
        if plain in ("x", "y", "z", "t"):
            listed = " and ".join(", ".join(self._variables).rsplit(", ", 1))
            allowed = f"depend only on {listed}" if self._variables else "be a constant"
            if plain == "z" and self._variables:
                allowed += ". For 3D, give grid.cells three numbers"
            raise self._error(f"it uses {plain}, but must {allowed}.")
        if re.fullmatch("u[123]", name) and self._variables and not self._fields:
            raise self._error("only a force, a source, a diagnostic or an average may use the velocity.")
        fields = (field for field in self._fields if not re.match("dd[xyz][(_]", field))
        known = [*self._variables, *fields, *sorted(self._constants), *CONSTANTS]
        raise self._error(f"the name '{name}' is not known; [parameters] defines names. {suggest(name, known)}")

    def _call(self, name: str, count: int) -> str:
        function = _ALIASES.get(name.lower(), name.lower())
        if function not in ARITIES:
            if name in (*self._variables, *self._fields, *self._constants, *CONSTANTS):
                raise self._error(f"{name} is not a function. For a product, write {name}*(…).")
            if function in ("ddx", "ddy", "ddz"):
                raise self._error(
                    f"{name} takes the name of a velocity component or a scalar, as in ddy(u1), along an axis of the "
                    "box. Only a diagnostic, an average or a profile may use it."
                )
            raise self._error(f"the function '{name}' is not known. {suggest(name, FUNCTIONS)}")
        if count != (wanted := ARITIES[function]):
            raise self._malformed(f"{name} takes {wanted} argument{'s' * (wanted > 1)}, not {count}.")
        return function
