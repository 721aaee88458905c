"""The pinned figures of every scheme, from an independent serial implementation of the method."""

import csv
from pathlib import Path

import numpy as np
import pytest
from flows import shear_layer, simulate, solid

import parlbm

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


EXTENSIONS = list(csv.DictReader(Path(__file__).with_name("extension-values.csv").read_text().splitlines()))
every_extension = pytest.mark.parametrize("row", EXTENSIONS, ids=lambda row: "-".join(list(row.values())[:4]))
FLOWS = {
    "plane": (
        parlbm.Grid((24, 20)),
        {"velocity": lambda x, y: (np.cos(y) + 0.3 * np.sin(x + 2 * y), 0.5 * np.sin(x) - 0.15 * np.sin(x + 2 * y))},
    ),
    "solid": (parlbm.Grid((12, 10, 14)), {"velocity": solid}),
    "lid": (
        parlbm.Grid((16, 12), (2, 1.5)),
        {"boundaries": {"x": "no-slip", "y_min": "free-slip", "y_max": {"u1": 1}}},
    ),
    "warm": (
        parlbm.Grid(12, 1),
        {
            "boundaries": {"x": "no-slip", "y": "no-slip"},
            "scalars": {"c": {"initial": lambda x, y: 1 - x, "diffusivity": 0.02, "x_min": 1, "x_max": 0}},
            "force": lambda x, y, t, c: (0, c),
        },
    ),
    "jet": (
        parlbm.Grid((20, 12), (2, 1)),
        {
            "velocity": lambda x, y: (4 * y * (1 - y), 0),
            "boundaries": {
                "x_min": lambda x, y, t: ((1 + t) * 4 * y * (1 - y), 0.2 * np.sin(np.pi * y) * t),
                "x_max": "outflow",
                "y": "no-slip",
            },
            "scalars": {"c": {"initial": lambda x, y: y, "diffusivity": 0.02, "x_min": 1, "y_max": {"gradient": 1}}},
        },
    ),
    "disc": (
        parlbm.Grid((20, 16), (2.5, 2)),
        {"force": (1, 0.5), "obstacles": {"disc": {"level": lambda x, y: np.hypot(x - 1.2, y - 0.9) - 0.45}}},
    ),
}


def check_extension(row, solver="multigrid"):
    """gsa43, ν = 0.02, α = 1, 20 steps of 0.025."""
    (grid, flow), model = FLOWS[row["flow"]], parlbm.Model(float(row["epsilon"]), viscosity=0.02)
    method = {"space": row["space"], "time": "gsa43", "solver": solver, "rtol": 1e-12, "alpha": 1, "step": 0.025}
    with parlbm.Simulation(grid, model, **flow, **method, viscosity=row["viscosity"]) as run:
        run.run(0.5)
        found = {f"max_{u}": run.comm.allreduce(np.abs(run.local(u, raw=True)).max(), op=max) for u in ("u1", "u2")}
        found |= run.diagnostics
        squares = run.comm.allreduce(sum(np.sum(run.local(f"u{i + 1}", raw=True) ** 2) for i in range(grid.dimensions)))
        if not any(run.grid.bounded):
            assert found["energy"] == pytest.approx(squares / (2 * grid.size), rel=1e-12)
        found["energy"] = squares / (2 * grid.size)  # the table's is a plain sum
        if row["flow"] == "jet":  # the inflow's own points lie before the first cell
            y = run.grid.y
            found["energy"] += np.sum((1.5 * 4 * y * (1 - y)) ** 2) / (2 * grid.size)
            found["max_u1"] = max(found["max_u1"], 1.5 * 4 * (11 / 24) * (13 / 24))
        if row["scalar_variance"]:
            found["scalar_variance"] = run.comm.bcast(None if (c := run.gather("c")) is None else c.var())
    assert found["step"] == 20
    for name in filter(row.get, ("energy", "max_u1", "max_u2", "scalar_variance")):
        assert found[name] == pytest.approx(float(row[name]), rel=1e-9), (name, found[name], row[name])
