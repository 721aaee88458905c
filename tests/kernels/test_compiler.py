"""The processor that kernels are compiled for, and their cache. Both are settled when a process starts."""

import json
import os
import platform
import subprocess
import sys

import pytest

# Each of the two compilers gets a * b + c. Only a fused multiply-add keeps the last bits of the product.
SCRIPT = """
import json, os, sys
made = []
def note(event, details):
    if event == "open" and details[2] & (os.O_WRONLY | os.O_RDWR) and os.environ["NUMBA_CACHE_DIR"] in str(details[0]):
        made.append(str(details[0]))
sys.addaudithook(note)

import numpy as np
from llvmlite import binding
from parlbm.kernels import codegen, jit

if name := os.environ.get("PRETEND"):
    binding.get_host_cpu_name = lambda: name

@jit.kernel
def by_numba(a, b, c):
    return a * b + c

a, b, c = 1 + 2.0**-30, 1 - 2.0**-30, -1.0
steps = [("number", 0), ("number", 1), ("number", 2), ("multiply", 0, 1), ("add", 3, 2), ("sum", 4, 0)]
numbers, result = np.array([a, b, c]), np.zeros(1)
table = np.array([0, 1, 0, 1, 0, 1, 0, numbers.ctypes.data, result.ctypes.data])
codegen.Function(codegen.compiled(codegen.Blueprint(False, (), tuple(enumerate(steps)))))(table.ctypes.data)
print(json.dumps({"results": [by_numba(a, b, c), result[0]], "made": made}))
"""


def run(folder, **variables):
    if not (script := folder / "script.py").exists():
        script.write_text(SCRIPT)
    others = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    environment = others | {"NUMBA_CACHE_DIR": str(folder / "cache")} | variables
    result = subprocess.run([sys.executable, script], env=environment, capture_output=True, text=True, timeout=240)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def has_fma():
    from llvmlite import binding

    return platform.machine() == "x86_64" and binding.get_host_cpu_features().get("fma")


@pytest.mark.skipif(not has_fma(), reason="needs an x86-64 processor with fused multiply-add")
def test_a_named_processor_rounds_alike_on_any_node_and_shares_the_cache(tmp_path):
    assert run(tmp_path)["results"] == [-(2.0**-60)] * 2
    named = run(tmp_path, NUMBA_CPU_NAME="nehalem")  # which has no such instruction
    assert named["results"] == [0, 0] and named["made"]
    assert run(tmp_path, NUMBA_CPU_NAME="nehalem", PRETEND="znver2") == {"results": [0, 0], "made": []}


def test_a_warm_cache_is_only_read(tmp_path):
    cold = run(tmp_path)
    assert len(cold["made"]) == 2
    assert run(tmp_path) == {"results": cold["results"], "made": []}
