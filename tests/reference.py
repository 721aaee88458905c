"""The pinned figures of every scheme, from an independent serial implementation of the method."""

import csv
from pathlib import Path

import pytest
from flows import shear_layer, simulate

ROWS = list(csv.DictReader(Path(__file__).with_name("reference-values.csv").read_text().splitlines()))
every_row = pytest.mark.parametrize("row", ROWS, ids=lambda row: "-".join(list(row.values())[:4]))


def check_row(row, solver="multigrid"):
    """Thick shear layer, 64², α = 1, 40 steps of 0.025."""
    model = {"epsilon": float(row["epsilon"]), "tau": float(row["tau"])}
    method = {"space": row["space"], "time": row["time"], "solver": solver}
    with simulate(64, shear_layer, until=1, alpha=1, step=0.025, **model, **method) as simulation:
        found = simulation.diagnostics
    assert found["step"] == 40
    for name in ("energy", "enstrophy", "max_vorticity"):
        assert found[name] == pytest.approx(float(row[name]), rel=1e-8), name
    # The table's divergence has four digits, and near 1e-12 it is round-off.
    assert found["max_divergence"] == pytest.approx(float(row["max_divergence"]), rel=5e-4, abs=1e-11)
