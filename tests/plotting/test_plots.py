"""`parlbm.plot`. Most runs here are written by hand, so that what their pictures must show is known."""

import os
import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from PIL import Image

import parlbm
from parlbm import cli
from parlbm.output.results import Snapshot
from parlbm.plotting import colours, drawing, histories
from parlbm.plotting.sheet import Sheet
from parlbm.plotting.streamlines import stream_function
from parlbm.plotting.view import View

STORED = Path(__file__).parents[1] / "stored"


def write_run(folder, fields, times=(0,), cells=(24, 16), length=(3, 2), case="", columns=None, bounded=(0, 0)):
    (folder / "snapshots").mkdir(parents=True)
    x, y = ((np.arange(n) + 0.5) * side / n for n, side in zip(cells, length, strict=True))
    for n, time in enumerate(times):
        with h5py.File(folder / f"snapshots/{n:06d}.h5", "w") as file:
            file.attrs.update(format_version=2, time=time, step=n, case=case, bounded=bounded)
            file.update({"x": x, "y": y, **fields(*np.meshgrid(x, y), time)})
    if columns:
        table = np.column_stack([np.arange(len(columns["time"])), *columns.values()])
        np.savetxt(folder / "diagnostics.csv", table, "%.12g", ",", header=",".join(["step", *columns]), comments="")
    return folder


@pytest.fixture
def figures(monkeypatch):
    """By file name. They are kept, and not rendered."""
    kept = {}
    monkeypatch.setattr(drawing, "save", lambda drawn, path: kept.update({path.name: drawn}) or path)
    return kept


def limits(drawn):
    return drawn.axes[0].images[0].get_clim()


def words(drawn):
    return "\n".join(text.get_text() for text in drawn.texts)


def panels(drawn):
    return {axes.get_ylabel(): axes for axes in drawn.axes}


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def pixels(drawn, *points):
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    (canvas := FigureCanvasAgg(drawn)).draw()
    picture = np.asarray(canvas.buffer_rgba())[::-1, :, :3] / 255
    return [picture[int(up), int(across)] for across, up in drawn.axes[0].transData.transform(points)]


def test_a_scalar_keeps_its_case_and_runs_from_its_least_to_its_greatest(tmp_path, figures):
    run = write_run(tmp_path, lambda x, y, t: {"T": 300 + np.sign(y - 1), "pressure": x - 1, "u1": 3 * y, "u2": 4 * y})
    for field in (None, "Pressure", "SPEED"):
        parlbm.plot(run, field)
    assert limits(figures["T_t0.png"]) == (299, 301)
    assert limits(figures["pressure_t0.png"]) == (-1.9375, 1.9375)
    assert limits(figures["speed_t0.png"]) == (0, 5 * 1.9375)
    with pytest.raises(parlbm.InputError, match="Did you mean 'T'"):
        parlbm.plot(run, "t")


def test_the_solid_is_grey_and_out_of_the_range(tmp_path, figures):
    def fields(x, y, t):
        solid = (x < 1) & (y > 1)
        return {"solid": 1.0 * solid, "T": np.where(solid, 99.0, x > 2), "u1": 1.0 * ~solid, "u2": 0 * x}

    parlbm.plot(write_run(tmp_path, fields), streamlines=True)
    drawn = figures["T_streamlines_t0.png"]
    assert limits(drawn) == (0, 1) and drawn.axes[0].images[0].get_array().max() == 1
    *inside, outside = pixels(drawn, *((0.5, y) for y in np.linspace(1.1, 1.9, 50)), (0.5, 0.02))
    assert np.allclose(inside, to_rgb(colours.SOLID), atol=0.01) and outside[2] > outside[0] + 0.2


def test_streamlines_follow_from_the_velocity(tmp_path):
    run = write_run(
        tmp_path, lambda x, y, t: {"u1": 1 + np.sin(x) * np.cos(y), "u2": 0.5 - np.cos(x) * np.sin(y)}, cells=(48, 32)
    )
    view = View(parlbm.Results(run).at(), "u1")
    x, y = np.meshgrid(view.x, view.y)
    assert np.ptp(stream_function(view) - (y - 0.5 * x + np.sin(x) * np.sin(y))) < 2e-3


def test_names_stay_plain_text_and_give_safe_files(tmp_path):
    name, case = r"$\no{$ *?", "[parameters]\nRa = 1e6\n"
    columns = {"time": [0, 1], name: [1, 2]}
    run = write_run(tmp_path / r"$\bad{$", lambda x, y, t: {name: x}, case=case, columns=columns)
    assert [path.name for path in parlbm.plot(run, name)] == ["__no______t0.png", "history.png"]


@pytest.mark.parametrize(
    ("run", "facts"),
    [
        ("format-1", "10 × 8 cells, ν = 0.01, ε = 1e-6, staggered4, ars443, U = 1, V = 0.5"),
        ("format-2-fourier", "fourier"),
    ],
)
def test_every_picture_names_the_run_and_its_parameters(run, facts, figures):
    parlbm.plot(STORED / run)
    assert len(figures) >= 2
    for drawn in figures.values():
        assert words(drawn).startswith(run + "\n") and facts in words(drawn).replace("\n", " ")


@pytest.mark.parametrize("is_tall", [False, True])
def test_a_long_box_is_cut_into_strips_of_true_aspect(is_tall, tmp_path, figures):
    cells, length = (pair[:: -1 if is_tall else 1] for pair in ((1000, 10), (100, 1)))
    parlbm.plot(write_run(tmp_path, lambda x, y, t: {"u1": x}, cells=cells, length=length))
    *strips, _ = figures["u1_t0.png"].axes
    ends = np.array([axes.get_ylim() if is_tall else axes.get_xlim() for axes in strips]).ravel()
    assert ends[[0, -1]] == pytest.approx([0, 100]) and ends[1:-1:2] == pytest.approx(ends[2::2])
    thin, long = sorted(strips[0].get_window_extent().size)
    assert thin > 45 and long / thin == pytest.approx(100 / len(strips))


@pytest.mark.parametrize(
    ("options", "expected"),
    [([], [(-1, 1), (-0.1, 0.1), (-0.01, 0.01)]), (["fixed"], [(-1, 1)] * 3), (["-.5e1,-2"], [(-5, -2)] * 3)],
)
def test_a_movies_range_follows_a_decay_or_is_set(options, expected, tmp_path, figures, monkeypatch):
    run = write_run(tmp_path, lambda x, y, t: {"u1": np.sign(x - 1) * 0.1**t}, times=(0, 1, 2))
    seen, show = [], Sheet.show
    monkeypatch.setattr(Sheet, "show", lambda sheet, *given: show(sheet, *given) or seen.append(sheet.bar.get_ylim()))
    assert cli.main(["plot", str(run), "--movie", *["--range"] * len(options), *options]) == 0
    assert np.allclose(seen[1:], expected)
    with Image.open(run / "plots/u1.gif") as movie:
        assert movie.n_frames == 3 and movie.convert("RGB").getpixel((0, 0)) == (255, 255, 255)


def test_a_movies_range_neither_flickers_nor_cuts_off():
    noise = np.random.default_rng(0).uniform(0.8, 1.2, 200)
    assert len(set(colours.over_a_movie(list(zip(-noise, noise, strict=True)), "signed", False))) == 1
    sizes = noise * np.exp(-np.arange(200) / 20)
    lows, highs = np.transpose(colours.over_a_movie(list(zip(5 - sizes, 5 + sizes, strict=True)), "scalar", False))
    assert (np.diff(highs) <= 0).all() and (np.diff(lows) >= 0).all()
    assert (highs >= 5 + sizes - 1e-12).all() and (highs < 5 + 2 * sizes).all()


@pytest.mark.parametrize("given", ["1", "2,1", "a,b", "0,inf", (1, 1), (1, 2, 3), 5])
def test_a_bad_range_is_refused(given, tmp_path):
    with pytest.raises(parlbm.InputError, match="--range"):
        parlbm.plot(STORED / "format-1", output=tmp_path, range=given)


def test_an_ffmpeg_that_is_missing_or_fails_is_reported(tmp_path, figures, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(parlbm.InputError, match="needs the program ffmpeg"):
        parlbm.plot(STORED / "format-1", output=tmp_path, movie="mp4")
    assert not figures
    (tmp_path / "ffmpeg").write_text("#!/bin/sh\necho no encoder >&2\nexit 1\n")
    (tmp_path / "ffmpeg").chmod(0o755)
    with pytest.raises(parlbm.RunError, match="ffmpeg ended with status 1: no encoder"):
        parlbm.plot(STORED / "format-1", output=tmp_path, movie="mp4")
    assert os.listdir(tmp_path) == ["ffmpeg"]


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
def test_an_mp4_holds_every_frame(tmp_path, figures):
    path = parlbm.plot(STORED / "format-1", output=tmp_path, movie="mp4")[-1]
    command = ["ffmpeg", "-i", path, "-vf", "scale=4:4", "-f", "rawvideo", "-pix_fmt", "gray", "-"]
    assert path.name == "vorticity.mp4" and len(subprocess.run(command, capture_output=True).stdout) == 2 * 16


def test_a_spike_at_the_start_is_off_the_scale_and_one_later_is_not(tmp_path, figures):
    time = np.linspace(0, 10, 201)
    wave = 3 + np.sin(5 * time)
    columns = {"time": time, "early": np.where(time == time[1], 500, wave), "late": np.where(time == 5, 500, wave)}
    parlbm.plot(write_run(tmp_path, lambda x, y, t: {"u1": x}, columns=columns))
    early, late = panels(figures["history.png"]).values()
    assert 1 < early.get_ylim()[0] < 2 and 4 < early.get_ylim()[1] < 5 and "500" in early.get_title("right")
    assert late.get_ylim()[1] > 500


def test_spectra_have_their_mean_and_slopes_on_either_side_of_the_force(tmp_path, figures):
    case = "[forcing]\nrandom = { wavenumber = 8 }\n[output]\naverage_from = 1"
    run = write_run(tmp_path, lambda x, y, t: {"u1": x}, cells=(64, 64), length=(2 * np.pi,) * 2, case=case)
    k, sizes = np.arange(46.0), np.array([[0], [1], [2], [6]])
    with h5py.File(run / "spectra.h5", "w") as file:
        file.attrs["format_version"] = 2
        file.update(time=np.arange(4.0), k=k, energy=sizes / (1 + k**2), flux=sizes * (k - 8))
    parlbm.plot(run)
    energy, flux = figures["spectra.png"].axes
    *_, mean, inverse, direct = energy.lines
    assert np.allclose(mean.get_ydata(), 3 / (1 + k[1:33] ** 2))
    assert np.allclose(flux.lines[-2].get_ydata(), 3 * (k[1:33] - 8))
    slopes = [np.polyfit(*np.log(line.get_data()), 1)[0] for line in (inverse, direct)]
    assert slopes == pytest.approx([-5 / 3, -3]) and inverse.get_xdata()[1] == direct.get_xdata()[0] == 8


def test_all_that_a_run_measures_is_drawn(tmp_path, figures):
    case = {
        "grid": {"cells": [24, 16], "length": [1.5, 1]},
        "model": {"viscosity": 0.02},
        "boundaries": {"y": "no-slip"},
        "obstacles": {"_post": {"level": "hypot(x - 0.7, y - 0.5) - 0.2"}},
        "scalars": {"T": {"initial": "2 - y", "diffusivity": 0.01, "y_min": 2}},
        "forcing": {"f1": "1"},
        "diagnostics": {"heat": "u1*T"},
        "time": {"end": 0.05},
        "output": {"probes": {"wake": [1.2, 0.5]}, "averages": {"warmth": "T", "u'": "u1", 'u"': "u2"}},
    }
    parlbm.load_case(case).run(tmp_path)
    parlbm.plot(tmp_path, "T", range=(0, 3))
    history, probes = panels(figures["history.png"]), panels(figures["probes.png"])
    assert list(history)[3:] == [
        *("energy budget", "T", "variance of T", "flux of T", "force along x", "force along y"),
        *("wall stress along x", "permeability", "heat"),
    ]
    assert legend(history["energy budget"]) == ["dissipation", "power"]
    assert legend(history["force along x"]) == ["_post"] and legend(probes["T"]) == ["wake (1.2, 0.5)"]
    assert np.array_equal(probes["u2"].lines[0].get_ydata(), parlbm.Results(tmp_path).diagnostics()["wake_u2"])
    assert limits(figures["average_warmth.png"]) == (0, 3) and "t = 0 to 0.05" in words(figures["average_warmth.png"])
    means = Snapshot(tmp_path / "averages.h5")
    assert limits(figures["average_u__.png"])[1] == means["u'"].max() and "average_u_.png" in figures


def test_a_long_history_is_drawn_with_few_points_and_all_its_peaks():
    time = np.arange(1_000_003.0)
    values = np.random.default_rng(0).random(time.size)
    values[[12_345, 999_999]] = 7, -3
    axes = Figure().subplots()
    histories.draw_column(axes, {"time": time, "energy": values}, "energy")
    x, y = axes.lines[0].get_data()
    assert len(x) < 5000
    assert (x[0], x[-1], x[y.argmax()], x[y.argmin()]) == (0, time[-1], 12_345, 999_999)
    assert np.array_equal(y, values[x.astype(int)])
