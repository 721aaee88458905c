"""`run/reproduce-paper`: the tables and figures of Dimarco, Klar, Köfler and Pareschi (2026)."""

import csv
import logging
from pathlib import Path
from typing import Any

from parlbm.plotting.studies import draw_errors

from parlbm.parallel.runtime import MPI  # isort: skip  (MPI must come before h5py)

from parlbm.case.case import load_case
from parlbm.output import files
from parlbm.output.results import Results
from parlbm.parallel.failure import on_root
from parlbm.plotting import drawing
from parlbm.studies import convergence

_log = logging.getLogger("parlbm")
_PAPER = {"scheme.alpha": 1}
_TO_ONE = {**_PAPER, "time.end": 1}
TABLES = {
    "table-1": ({"scheme.space": "lf1", "scheme.time": "euler"}, {32: 0.0183, 64: 0.0123, 128: 0.0069, 256: 0.0028}),
    "table-2": ({}, {32: 0.0111, 64: 0.0039, 128: 9.03e-4, 256: 2.23e-4}),
}
"""The settings of each table, and the paper's L1 column."""
EPSILONS, TAUS = (1e-6, 1e-2, 0.1, 0.25), (0.0, 0.05)
_VISCOUS = {"model.tau": 0.05, "time.end": 9.5}
RUNS: dict[str, tuple[str, dict[str, Any]]] = {
    "thick-euler": ("thick-shear-layer", {}),
    "thick-viscous": ("thick-shear-layer", _VISCOUS),
    "thick-euler-epsilon": ("thick-shear-layer", {"model.epsilon": 0.25}),
    "thick-viscous-epsilon": ("thick-shear-layer", {"model.epsilon": 0.25, **_VISCOUS}),
    "thin-euler": ("thin-shear-layer", {}),
    "thin-viscous": ("thin-shear-layer", _VISCOUS),
    "kelvin-helmholtz-euler": ("kelvin-helmholtz", {}),
    "kelvin-helmholtz-viscous": ("kelvin-helmholtz", {"model.tau": 0.05}),
}


def reproduce(folder: Path, quick: bool) -> bool:
    """Collective. Finished studies are skipped and runs are resumed. Returns False if a run was asked to stop."""
    cells, reference, run_cells = ([16, 32, 64], 128, 64) if quick else ([32, 64, 128, 256], 512, 256)
    studies = {name: {**_TO_ONE, "time.cfl": 0.25, **settings} for name, (settings, _) in TABLES.items()}
    for tau in TAUS:
        studies |= {_study(e, tau): {**_TO_ONE, "model.epsilon": e, "model.tau": tau} for e in EPSILONS}
    comm = MPI.COMM_WORLD
    for name, settings in studies.items():
        done = on_root(comm, f"read '{folder}'", (folder / name / convergence.TABLE).exists)
        _announce(name, done)
        if not done:
            convergence.converge(load_case("thick-shear-layer", settings), cells, reference, folder / name)
    for name, (source, settings) in RUNS.items():
        case = load_case(source, {**_PAPER, **settings, "grid.cells": run_cells, "output.fields": ["vorticity"]})
        done = on_root(comm, f"read '{folder}'", (folder / f"{name}.png").exists)
        _announce(name, done)
        if not done:
            if not case.run(folder / name, resume=True, signals=True):
                return False
            title = f"{source}, ε = {case.model.epsilon:g}, τ = {case.model.tau:g}"
            on_root(comm, f"draw {name}", lambda name=name, title=title: _draw_run(folder, name, title))  # type: ignore[misc]
    on_root(comm, f"write to '{folder}'", lambda: _summarise(folder, reference))
    return True


def _study(epsilon: float, tau: float) -> str:
    return f"convergence-epsilon-{epsilon:g}-tau-{tau:g}"


def _announce(name: str, done: bool) -> None:
    if MPI.COMM_WORLD.rank == 0:
        _log.info("%s%s", name, ": already done" * done)


def _rows(folder: Path) -> list[dict[str, str]]:
    return list(csv.DictReader((folder / convergence.TABLE).read_text().splitlines()))


def _draw_run(folder: Path, name: str, title: str) -> None:
    results, drawn = Results(folder / name), drawing.figure(9, 3.9)
    left, right = drawn.subplots(1, 2)
    drawing.draw_field(left, results.at(), "vorticity")
    drawing.draw_history(right, results.diagnostics(), "max_divergence")
    right.set_yscale("linear")
    drawn.suptitle(title)
    drawing.save(drawn, folder / f"{name}.png")


def _summarise(folder: Path, reference: int) -> None:
    lines = []
    for name, (_, printed) in TABLES.items():
        lines += [f"## {name.replace('-', ' ').capitalize()}: vorticity at t = 1 against {reference}² cells", ""]
        lines += ["| Cells | L1 | Order | L2 | Order | L∞ | Order | Paper's L1 | Ours over theirs |", "|---" * 9 + "|"]
        for row in _rows(folder / name):
            ours = [row[c] and format(float(row[c]), ".2f" if "order" in c else ".4g") for c in convergence.COLUMNS]
            paper = printed.get(int(row["cells"]))
            theirs = [f"{paper:g}", f"{float(row['L1']) / paper:.0f}"] if paper else ["", ""]
            lines.append(f"| {' | '.join(ours + theirs)} |")
        lines.append("")
    files.write_text(folder / "tables.md", "\n".join(lines))
    _log.info("\n%s", "\n".join(lines))

    drawn = drawing.figure(9, 3.9)
    for axes, tau in zip(drawn.subplots(1, len(TAUS)), TAUS, strict=True):
        studies = {f"ε = {epsilon:g}": _rows(folder / _study(epsilon, tau)) for epsilon in EPSILONS}
        cells = [float(row["cells"]) for row in next(iter(studies.values()))]
        curves = {label: [float(row["L1"]) for row in rows] for label, rows in studies.items()}
        draw_errors(axes, cells, curves, "L1 error of the vorticity")
        axes.set_title(f"τ = {tau:g}")
    drawing.save(drawn, folder / "convergence.png")
