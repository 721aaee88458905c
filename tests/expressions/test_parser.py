import math
import random
import re

import numpy as np
import pytest

from parlbm import InputError
from parlbm.expressions import intervals
from parlbm.expressions.parser import _OPERATORS, ARITIES, Parsed, _function

X, Y = 0.7, 1.3


def value(text):
    return float(Parsed("key", text, ("x", "y"), ["a", "δ"], {"a": 2.0, "δ": 0.5}.get)(X, Y))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a*sin(x)^2 + 1", 2 * math.sin(X) ** 2 + 1),
        ("-x^2", -(X**2)),
        ("2^-x*y", 2**-X * Y),
        ("2^(x^2)", 2 ** (X**2)),
        ("x.^2.*y./a;", X**2 * Y / 2),
        ("2.*x + 1./y", 2 * X + 1 / Y),
        ("np.sin(X) + numpy.cos(Y) + math.pi + np.pi", math.sin(X) + math.cos(Y) + 2 * math.pi),
        ("2*π − δ×x²", 2 * math.pi - 0.5 * X**2),
        ("10⁻³ + 1d-3 + 1E-3 + 007", 7.003),
        ("SIN(PI/2) + atan2(y, x) + ln(e)", 2 + math.atan2(Y, X)),
        ("where((x > 0) & (y < 1), 1, 2) + (0 < x <= 1) + (3 if x > y or not a else 4)", 7),
        ("(x < 1) - (y < 1) + max(0,5*x)", 1 + 5 * X),
        ("erf(x) + sech(y) + mod(-1, 3) + 7 % 4", math.erf(X) + 1 / math.cosh(Y) + 5),
        (" x +\n y\t", X + Y),
        ("9**9**9**9", math.inf),
        ("+".join(["x"] * 500), 500 * X),
    ],
)
def test_spellings(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("2pi", "Write 2*pi"),
        ("2π", "Write 2*pi"),
        ("sin(2 x)", "Write 2*x"),
        ("2(x + 1)", "Write 2*("),
        ("sin(x)cos(y)", "Write )*cos"),
        ("a(x)", "write a*(…)"),
        ("sin x", "write sin(x)"),
        ("0,05*sin(x)", "write 0.05"),
        ("sin(0,5)", "write 0.5"),
        ("x^2^3", "(a^b)^c or a^(b^c)"),
        ("x > 0 & x < 1", "in brackets"),
        ("sinn(x)", "Did you mean 'sin'"),
        ("b*x", "'b' is not known"),
        ("t*x", "depend only on x and y"),
        ("sin(x", "1 opening and 0 closing"),
        ("", "not an arithmetic expression"),
        ("(" * 101 + "x" + ")" * 101, "limit of 100"),
        ("-" * 5000 + "x", "limit of 1000"),
        ("x+" * 4000 + "x", "limit of 1000"),
        ("1" * 10001, "limit of 10000"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_get_the_key_and_the_cure(text, cure):
    with pytest.raises(InputError, match=f"^key = .*{re.escape(cure)}"):
        value(text)


@pytest.mark.parametrize(
    "text",
    [
        "open('f', 'w')",
        "__import__('os')",
        "x.real",
        "x[0]",
        "[x]*9",
        "lambda: 1",
        "'a'*9",
        "(a := 1)",
        "sin(*x)",
        "1j",
    ],
)
def test_nothing_but_arithmetic(text):
    with pytest.raises(InputError):
        value(text)


def random_tree(draw, depth):
    """(text, value), the value by Python's own arithmetic."""
    if depth == 0 or draw.random() < 0.15:
        return draw.choice([("x", X), ("Y", Y), ("π", math.pi), ("a", 2.0), ("3", 3.0), (".5", 0.5), ("1e-1", 0.1)])
    (left, a), (right, b) = random_tree(draw, depth - 1), random_tree(draw, depth - 1)
    return draw.choice(
        [
            (f"({left} + {right})", a + b),
            (f"({left}-{right})", a - b),
            (f"({left} {draw.choice(['*', '.*', '×'])} {right})", a * b),
            (f"({left}/(1 + {right}{draw.choice(['^2', '**2', '²'])}))", a / (1 + b * b)),
            (f"{draw.choice(['', 'np.'])}tanh({left})", math.tanh(a)),
            (f"min({left}, {right})", min(a, b)),
        ]
    )


def test_random_expressions_have_their_values():
    draw = random.Random(1)
    for _ in range(1000):
        text, expected = random_tree(draw, 5)
        assert value(text) == pytest.approx(expected, rel=1e-9, abs=1e-9), text


@pytest.mark.parametrize("name", sorted({*ARITIES, *_OPERATORS.values()}))
def test_bounds_hold_every_value_and_close_in_on_it(name):
    draw, function = np.random.default_rng(0), _function(name)
    count = ARITIES.get(name) or function.nin
    low = draw.choice([0.5, 3, 30], (count, 4000)) * draw.normal(size=(count, 4000))
    low = np.where(draw.random(low.shape) < 0.3, low.round(), low)
    width = draw.choice([0, 0.01, 1, 10], low.shape)
    with np.errstate(all="ignore"):
        least, most = intervals.bound(name, function, *zip(low, low + width, strict=True))
        for _ in range(40):
            values = function(*(low + width * draw.uniform(-0.2, 1.2, low.shape).clip(0, 1))).astype(float)
            inside = (least - 1e-12 * abs(values) <= values) & (values <= most + 1e-12 * abs(values))
            if name == "power":  # a negative base has a value at whole exponents alone
                inside |= (low[0] < 0) & (width[1] > 0)
            assert inside[np.isfinite(values)].all()
        values = function(*low).astype(float)
        for end in intervals.bound(name, function, *zip(low, low.copy(), strict=True)):
            assert end[np.isfinite(values)] == pytest.approx(values[np.isfinite(values)])


def test_random_damage_gives_a_number_or_an_input_error():
    draw, outcomes = random.Random(2), set()
    pieces = [*"()[]{},.;:'\"\\+-*/^%&|<>=!~@#$ \n\0πé²_0x", "if", "else", "not", "lambda", "sin", "1e", "\ud800", "**"]
    for _ in range(6000):
        text = list(random_tree(draw, 3)[0])
        for _ in range(draw.randint(1, 3)):
            place = draw.randrange(len(text) + 1)
            text[place : place + draw.randint(0, 2)] = draw.choice(pieces)
        try:
            result = Parsed("key", "".join(text), ("x", "y"), ["a"], lambda _: 2.0)(np.ones((1, 3)), np.ones((2, 1)))
            assert np.broadcast_to(result, (2, 3)).dtype == np.float64
            outcomes.add("number")
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"number", "refused"}
