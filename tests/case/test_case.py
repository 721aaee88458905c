import codecs
import re
from pathlib import Path

import numpy as np
import pytest

import parlbm
from parlbm.case.builtin import builtin_cases
from parlbm.output.settings import dumps

CLEAN = """\
# Écoulement cisaillé
[grid]
cells = [32, 16]
length = ["2*pi", "4*pi"]

[model]
tau = 0.5

[parameters]
delta = 0.05

[initial]
u1 = "cos(y)"
u2 = "delta*sin(x)**2"
project = true

[scheme]
space = "weno3"

[time]
end = 6.0
"""


def load(tmp_path, content, overrides=()):
    path = tmp_path / "flow.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return parlbm.load_case(path, overrides)


def meaning(case):
    """The settings, with the expressions' values in place of their spelling."""
    settings, run = case.settings, case.simulation()
    settings["initial"] |= {name: run.gather(name).round(12).tolist() for name in ("u1", "u2")}
    return settings


SAVED = {
    "bom": codecs.BOM_UTF8 + CLEAN.encode(),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252") + b"\x1a",
    "old mac": CLEAN.replace("\n", "\r").encode("mac_roman"),
    **{name: CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
}
TYPED = [
    ('"weno3"', '"WENO3"'),
    ('"weno3"', "weno3  # bare"),
    ('"weno3"', "“weno3”"),
    ("[grid]\ncells", "[Grid]\nCells"),
    ("[32, 16]", '["32", 16.0]'),
    ("[32, 16]", "32x16"),
    ('["2*pi", "4*pi"]', "[2*pi, 4*π]"),
    ("0.5", '"0.5"'),
    ("0.5", ".5"),
    ("tau = 0.5", "tau\u00a0=\u00a00.5"),
    ("tau = 0.5", 'viscosity = "1/8"'),
    ("6.0", "6."),
    ("6.0", "6;"),
    ("true", "True"),
    ("delta*sin(x)**2", "delta.*np.sin(x).^2"),
    ('"cos(y)"', "cos(y)"),
]


@pytest.mark.parametrize(
    "content",
    [*SAVED.values(), *(CLEAN.replace(*change) for change in TYPED)],
    ids=[*SAVED, *(new for _, new in TYPED)],
)
def test_variants_give_the_clean_files_result(content, tmp_path):
    assert meaning(load(tmp_path, content)) == meaning(load(tmp_path, CLEAN))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("tau = 0.5", "tau = 0,5", "model.tau = '0,5': '0,5' has a comma. For a decimal, write 0.5"),
        ("tau = 0.5", "tau = -1", "model.tau is -1, but cannot be negative"),
        ("tau = 0.5", "tau = nan", "model.tau must be a finite number"),
        ("tau = 0.5", "tau = true", "model.tau must be a finite number"),
        ("tau = 0.5", "epsilom = 0.5", "'model.epsilom' is not known. Did you mean 'model.epsilon'?"),
        ("tau = 0.5", "nu = 0.5", "Did you mean 'model.viscosity'?"),
        ("tau = 0.5", "end = 1", "Did you mean 'time.end'?"),
        ("tau = 0.5", "tau = 0.5\nviscosity = 1", "model.tau and model.viscosity are both given"),
        ("tau = 0.5", "tau = 0.5\ntau = 1", "line 8 ('tau = 1'): it is given twice"),
        ("tau = 0.5", "tau: 0.5", "line 7 ('tau: 0.5')"),
        ("tau = 0.5", 'tau = "4*nu"', "defined by itself"),
        ("tau = 0.5", "tau = 0.5 % 0.3", "comments after #"),
        ("delta = 0.05", "delta = 0.05\nnu = 1", "parameters.nu is 1, but model.viscosity is 0.125"),
        ('["2*pi", "4*pi"]', '"4×2"', "ambiguous"),
        ("[model]", "[modle]", "Did you mean 'model'?"),
        ('"2*pi"', '"2pi"', "grid.length = '2pi': an operator is missing"),
        ("[32, 16]", "[32, 16, 8, 8]", "grid.cells has 4 entries"),
        ("[32, 16]", "[32, 16, 8]", "grid.length has 2 entries, but grid.cells makes the box 3D"),
        ("project = true", 'u3 = "1"', "initial.u3 is given, but grid.cells makes the box 2D"),
        ('"cos(y)"', '"cos(z)"', "give grid.cells three numbers"),
        ("[32, 16]", "32.5", "whole number"),
        ("[32, 16]", "[32, 16", "not closed"),
        ('"weno3"', '"weno4"', "scheme.space: 'weno4' is not known. Did you mean"),
        ('"cos(y)"', '"cos(y)', "line 13"),
        ('u1 = "cos(y)"', "", "initial.u1 is missing"),
        ('u1 = "cos(y)"', 'vorticity = "1"', "both given"),
        ("delta = 0.05", "x = 1", "parameters.x: choose another name"),
        ("end = 6.0", "", "time.end is missing"),
        ("end = 6.0", "end = 6\nstep = 0.1\ncfl = 0.1", "both given"),
        ("end = 6.0", 'end = 6\n[output]\nfields = ["vorticty"]', "Did you mean 'vorticity'?"),
        ("end = 6.0", "end = 6\n[output]\nevery = 1e-9", "limit of 1000000 snapshots"),
        ("end = 6.0", 'end = 6\n[output]\ndirectory = "a\\new"', "Use / in paths"),
        ("end = 6.0", "end = " + "[" * 5000, "nest too deeply"),
        ("end = 6.0", "#\n" * 2**20, "limit of 1 MiB"),
    ],
    ids=lambda text: text[:24],
)
def test_mistakes_get_their_place_and_cure(old, new, message, tmp_path):
    with pytest.raises(parlbm.InputError, match=re.escape(message)):
        load(tmp_path, CLEAN.replace(old, new))


OVERSIZED = {
    "digits": ("9" * 9000, "limit of 300 characters"),
    "quoted digits": (f'"{"9" * 9000}"', "limit of 300 characters"),
    "hexadecimal": ("0x" + "f" * 9000, "limit of 300 characters"),
    "digits over lines": ('"""' + ("9" * 200 + "\\\n") * 45 + '"""', "limit of 300 characters"),
    "inline key": ("{a" + ".a" * 1500 + " = 1}", "limit of 8 dotted parts"),
    "next key": ("1\na" + " . 'a'" * 1500 + " = 1", "limit of 8 dotted parts"),
    "next table": ("1\n[a" + '."\\""' * 1500 + "]", "limit of 8 dotted parts"),
    "tables": ("{a.a.a.a.a.a.a = " * 200 + "1" + "}" * 200, "limit is 16 levels"),
    "lists": ("[" * 5000 + "]" * 5000, "limit is 16 levels"),
}


@pytest.mark.parametrize("name", OVERSIZED)
def test_limits_hold_in_files_and_in_set(name, tmp_path):
    value, message = OVERSIZED[name]
    for arguments in ([CLEAN.replace("6.0", value)], [CLEAN, [f"time.end={value}"]]):
        with pytest.raises(parlbm.InputError, match=message):
            load(tmp_path, *arguments)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["k" + ".a" * 5900 + " = 1"], "line 11: a key has more than the limit of 8"),
        (["k" + "." * 5900 + " = 1"], "line 11: a key has more than the limit of 8"),
        ([f"p{n} = 1" for n in range(1000)], "limit of 1000 names"),
        (["p = [", *["1,"] * 10_000, "]"], "limit of 10000 values"),
        ([f"p{n} = pi" for n in range(101)], "line 111: .* limit of 100 for a file of this size"),
        (["#" * 10_000] * 90 + [f"p{n} = pi" for n in range(3)], "limit of 2 for a file of this size"),
    ],
)
def test_limits_on_a_whole_file(lines, message, tmp_path):
    with pytest.raises(parlbm.InputError, match=message):
        load(tmp_path, CLEAN.replace("delta = 0.05", "\n".join(["delta = 0.05", *lines])))


def test_the_limits_leave_comments_paths_and_long_numbers_alone(tmp_path):
    text = f'# {"_" * 400}\n{CLEAN}start = 0.{"3" * 300}\n[output]\ndirectory = "{"d" * 255}/a.b.c.d.e.f.g.h.i.j"'
    assert load(tmp_path, text).start == 1 / 3


def test_set_takes_toml_values_and_bare_words(tmp_path):
    words = ["grid.cells=[8, 12]", "scheme.space=weno5", "model.viscosity=1/4", "output.fields=u1,q", "time.end=2*pi"]
    settings = load(tmp_path, CLEAN, [*words, "initial.vorticity=sin(x)"]).settings
    assert settings["grid"]["cells"] == [8, 12]
    assert (settings["scheme"]["space"], settings["model"]["tau"], settings["time"]["end"]) == ("weno5", 1, 2 * np.pi)
    assert settings["output"]["fields"] == ["u1", "q"]
    assert settings["initial"] == {"project": True, "vorticity": "sin(x)"}


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("cells=8", "Did you mean 'grid.cells'"),
        ("grid.cells", "KEY=VALUE"),
        ("parameters.delt=1", "Did you mean 'delta'"),
    ],
)
def test_a_mistake_in_set(word, message, tmp_path):
    with pytest.raises(parlbm.InputError, match=message):
        load(tmp_path, CLEAN, [word])


def test_parameters_and_the_model_may_use_each_other_in_any_order(tmp_path):
    text = CLEAN.replace("delta = 0.05", 'delta = "k*nu"\nk = "2*pi/Ly"\nRe = 10').replace("0.5", '"4/Re"')
    assert load(tmp_path, text).settings["parameters"] == pytest.approx({"delta": 0.05, "k": 0.5, "Re": 10})


@pytest.mark.parametrize("spelling", ["données/mon départ.npz", "données\\\\mon départ.npz", "données\\mon départ.npz"])
def test_paths_are_relative_to_the_case_file(spelling, tmp_path):
    text = f'grid.cells = 8\ntime.end = 1\ninitial.file = "{spelling}"\noutput.directory = "out"'
    case = load(tmp_path, text)
    assert (case.settings["initial"]["file"], case.directory) == (
        str(tmp_path / "données/mon départ.npz"),
        tmp_path / "out",
    )
    assert load(tmp_path, text, ["output.directory=out"]).directory == Path.cwd() / "out"
    with pytest.warns(parlbm.ParlbmWarning, match="Windows-1252"):
        assert load(tmp_path, text.encode("cp1252")).settings == case.settings


@pytest.mark.parametrize("name", builtin_cases())
def test_the_resolved_case_is_the_same_case(name, tmp_path):
    case = parlbm.load_case(name)
    assert load(tmp_path, dumps(case.settings)).settings == case.settings


def test_defaults_and_the_papers_scheme():
    settings = parlbm.load_case({"grid": {"cells": 8}, "initial": {"u1": 0, "u2": 0}, "time": {"end": 1}}).settings
    assert settings["model"] == {"epsilon": 0, "tau": 0}
    assert settings["scheme"] == {"space": "staggered4", "time": "auto", "alpha": "axes", "dissipation": 1}
    assert settings["solver"] == {"method": "multigrid", "rtol": 1e-8}
    for name in ("thick-shear-layer", "thin-shear-layer", "kelvin-helmholtz"):
        case = parlbm.load_case(name)
        assert (case.grid.cells, *list(case.settings["scheme"].values())[:2]) == ((256, 256), "weno3", "gsa2")
