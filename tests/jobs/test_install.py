"""Keeping the NumPy that the MPI stack was built for."""

import ast
import subprocess
import sys
import venv
from pathlib import Path

import numpy as np
import pytest
from jobs import ROOT, assert_one_error, execute


@pytest.mark.skipif(Path(sys.prefix) != ROOT / ".venv", reason="concerns the venv of run/setup")
def test_pip_is_told_to_keep_numpy():
    lines = execute(sys.executable, "-m", "pip", "config", "list").stdout.splitlines()
    settings = {key: ast.literal_eval(value).split() for key, _, value in (line.partition("=") for line in lines)}
    assert settings["install.constraint"][-1] == (ROOT / ".venv/constraints.txt").as_uri()
    assert set(settings.get("global.constraint", [])) <= set(settings["install.constraint"])  # the site's still hold
    assert (ROOT / ".venv/constraints.txt").read_text() == f"numpy=={np.__version__}\n"


@pytest.fixture
def upgraded(tmp_path):
    """The Python of a venv whose own NumPy hides the stack's, and fails to load as a mismatched library does."""
    venv.create(tmp_path / "env", symlinks=True)
    (site,) = (tmp_path / "env").glob("lib/*/site-packages")
    for folder, name, version, more in [
        (site, "numpy", "99.0", ""),
        (site, "pandas", "9.0", "Requires-Dist: numpy>=99\n"),
        (site, "tidy", "1.0", "Requires-Dist: numpy; extra == 'all'\nRequires-Dist: numpydoc\n"),
        (tmp_path / "stack", "numpy", "1.24.2", ""),
    ]:
        (info := folder / f"{name}-{version}.dist-info").mkdir(parents=True)
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n{more}")
    (site / "numpy.py").write_text("raise ValueError('numpy.dtype size changed, may indicate binary incompatibility')")
    (site / "paths.pth").write_text("\n".join(map(str, [tmp_path / "stack", ROOT, *sys.path])))
    return tmp_path / "env/bin/python"


@pytest.mark.parametrize("words", [["plot", "out"], ["run", "taylor-green"], ["info"]], ids=" ".join)
def test_an_upgraded_numpy_gets_the_repairing_command(words, upgraded, tmp_path):
    result = execute(upgraded, "-m", "parlbm", *words, cwd=tmp_path)
    assert_one_error(result, 2, f"{upgraded} -m pip install numpy==1.24.2 pandas\n")


def test_also_in_a_script(upgraded):
    result = subprocess.run([upgraded, "-c", "from parlbm import Results"], capture_output=True, text=True)
    assert result.stderr.endswith("-m pip install numpy==1.24.2 pandas\n")
