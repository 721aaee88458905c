"""A decaying wave on a uniform flow, whose probes, averages and spectra are known exactly."""

import numpy as np

import parlbm

NU, END, SINCE = 0.05, 1.0, 0.3
LENGTH, ORIGIN = np.array([2 * np.pi, np.pi, 4 * np.pi / 3]), np.array([-1.0, 0.5, 2.0])
WAVE = {2: np.array([1.0, 2.0]), 3: np.array([1.0, 2.0, -1.5])}
AMPLITUDE = {2: np.array([0.8, -0.4]), 3: np.array([0.7, -0.2, 0.2])}
MEAN = np.array([0.5, 0.25, -0.3])
PLACES = {"inside": [1.234, 2.1, 3.3], "low": list(ORIGIN), "high": list(ORIGIN + LENGTH), "seam": [5.25, 0.51, 6.1]}


def wave(at, t):
    """As a complex number."""
    k = WAVE[d := len(at)]
    return np.exp(1j * sum(a * x for a, x in zip(k, at, strict=True)) - (1j * k @ MEAN[:d] + NU * k @ k) * t)


def wave_case(cells, space, **changes):
    """The scalar c, which diffuses like the velocity, is 2 plus the wave."""
    d = len(cells)
    phase = " + ".join(f"({k})*{x}" for k, x in zip(WAVE[d], "xyz", strict=False))
    tables = {
        "grid": {"cells": list(cells), "length": LENGTH[:d].tolist(), "origin": ORIGIN[:d].tolist()},
        "model": {"epsilon": 0, "viscosity": NU},
        "scheme": {"space": space},
        "initial": {f"u{i + 1}": f"{MEAN[i]} + ({AMPLITUDE[d][i]})*cos({phase})" for i in range(d)},
        "scalars": {"c": {"initial": f"2 + cos({phase})", "diffusivity": NU}},
        "time": {"end": END, "max_step": 0.03},
        "diagnostics": {"uv": "u1*u2", "late": "t*c^2"},
        "output": {
            "every": 0.35,
            "probes": {name: [float(x) for x in at[:d]] for name, at in PLACES.items()},
            "averages": {"u1": "u1", "uv": "u1*u2", "clock": "t + x"},
            "average_from": SINCE,
            "spectra": 0.25,
        },
    }
    return parlbm.load_case(tables, {key.replace("_", ".", 1): value for key, value in changes.items()})


def wave_errors(directory):
    """The largest error of each kind of measurement."""
    results = parlbm.Results(directory)
    rows, means, spectra = results.diagnostics(), results.averages(), results.spectra()
    t, d = rows["time"], len(means.axes)
    a, k = AMPLITUDE[d], WAVE[d]
    parts = {f"u{i + 1}": (MEAN[i], a[i]) for i in range(d)} | {"c": (2, 1)}
    errors = {
        "probes": [
            rows[f"{probe}_{name}"] - mean - size * wave(at[:d], t).real
            for probe, at in PLACES.items()
            for name, (mean, size) in parts.items()
        ]
    }
    squared = np.exp(-2 * NU * (k @ k) * t) / 2
    errors["columns"] = [
        rows["uv"] - MEAN[0] * MEAN[1] - a[0] * a[1] * squared,
        rows["late"] - t * (4 + squared),
        rows["dissipation"] - NU * (k @ k) * (a @ a) * squared,
    ]

    assert (means.since, means.time) == (SINCE, END)
    at, (times, weights) = np.meshgrid(*reversed(means.axes.values()), indexing="ij")[::-1], _gauss()
    u1, u2 = (np.array([MEAN[i] + a[i] * wave(at, time).real for time in times]) for i in (0, 1))
    errors["averages"] = [means["u1"] - np.tensordot(weights, u1, 1), means["uv"] - np.tensordot(weights, u1 * u2, 1)]
    assert np.abs(means["clock"] - at[0] - (SINCE + END) / 2).max() < 1e-13  # though the steps differ in length

    assert spectra["time"].tolist() == [0, 0.25, 0.5, 0.75, 1]
    assert np.allclose(spectra["k"], np.arange(spectra["k"].size))
    energy = np.zeros((5, spectra["k"].size))
    energy[:, 0] = MEAN[:d] @ MEAN[:d] / 2
    energy[:, round(np.linalg.norm(k))] = a @ a / 4 * np.exp(-2 * NU * (k @ k) * spectra["time"])
    errors["spectra"] = [spectra["energy"] - energy, spectra["flux"]]
    return {name: float(np.abs(parts).max()) for name, parts in errors.items()}


def _gauss():
    points, weights = np.polynomial.legendre.leggauss(12)
    return SINCE + (END - SINCE) * (points + 1) / 2, weights / 2
