"""One rock, saved in each way, gives one mask to an obstacle and one permeability."""

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from PIL import Image
from rocks import pack
from runs import stop_at

import parlbm
from parlbm.geometry.files import ShapeFile

pytestmark = pytest.mark.filterwarnings("ignore:Along . *, .* throats")
ROCK = pack(14, 0.5, 3)[:12, :13]
SHOWN = np.where(ROCK, 0, 255).astype(np.uint8)[:, ::-1]
LABELS = np.where(ROCK, 2 + np.indices(ROCK.shape)[0] % 2, 1).astype(np.uint16)
GREYS = np.where(ROCK, 200, 40) + np.random.default_rng(0).uniform(-30, 30, ROCK.shape)


def folder(path, name="slice {}.PNG"):
    path.mkdir()
    for n, plane in enumerate(SHOWN, start=1):
        Image.fromarray(plane).save(path / name.format(n))
    for stray in ("._slice 1.PNG", "Thumbs.db", "notes.txt"):
        (path / stray).write_text("not a slice")


def hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays | {"spacing": [1.0, 1.0, 1.0]})


def pages(path):
    first, *rest = map(Image.fromarray, SHOWN)
    first.save(path, save_all=True, append_images=rest)


WAYS = {
    "a.npy": (lambda path: np.save(path, np.asfortranarray(ROCK)), {}),
    "a.npz": (lambda path: np.savez_compressed(path, im=~ROCK, voxel=1e-6, notes={"by": "us"}), {"solid": "False"}),
    "b.npz": (lambda path: np.savez(path, grey=GREYS, labels=LABELS), {"dataset": "labels", "solid": [2, 3]}),
    "a.h5": (lambda path: hdf5(path, rock=ROCK), {}),
    "b.h5": (lambda path: hdf5(path, **{"a/v": LABELS, "b/v": GREYS}), {"dataset": "/b/v", "solid": ">= 120"}),
    "c.h5": (lambda path: hdf5(path, **{"scan/v": GREYS.astype("f4")}), {"solid": "Light"}),
    "a.mat": (lambda path: scipy.io.savemat(path, {"rock": ROCK, "name": "ours", "dx": 1.0}), {}),
    "a.raw": (lambda path: (255 * ROCK).astype("u1").tofile(path), {"shape": [14, 13, 12], "solid": 255}),
    "b.img": (lambda path: LABELS.astype(">u2").tofile(path), {"shape": [14, 13, 12], "dtype": ">u2", "solid": "2, 3"}),
    "a.tif": (lambda path: tifffile.imwrite(path, SHOWN), {}),
    "b.tif": (lambda path: tifffile.imwrite(path, LABELS[:, ::-1], compression="zlib"), {"solid": "!= 1"}),
    "c.tif": (pages, {}),
    "slices": (folder, {}),
    "more": (lambda path: folder(path, "scan2_{:04}.tif"), {"solid": "dark"}),
}


@pytest.mark.parametrize("name", WAYS)
def test_each_way_gives_the_same_rock(name, tmp_path):
    save, options = WAYS[name]
    save(tmp_path / name)
    assert np.array_equal(ShapeFile("rock", tmp_path / name, options=options).read(3), ROCK)
    assert parlbm.permeability(tmp_path / name, **options) == parlbm.permeability(ROCK)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.raw", {"shape": [14, 13, 12]}, r"labels 0 \(4\d.\d%\), 255 \(5\d.\d%\).*--solid"),
        ("b.tif", {}, "labels 1 .*, 2 .*, 3 "),
        ("c.h5", {}, "values from 10"),
        ("a.tif", {"solid": 1}, "holds only the labels 0"),
        ("a.tif", {"solid": "black"}, "Say which are solid"),
        ("a.tif", {"shape": [14, 13, 12]}, "takes no shape"),
        ("a.raw", {}, "no shape"),
        ("a.raw", {"shape": [14, 13, 10]}, "would fit: .*14 × 13 × 12 of uint8"),
        ("b.img", {"shape": [14, 13, 12]}, "would fit: 14 × 13 × 12 of uint16"),
        ("a.raw", {"shape": [14, 13, 12], "dtype": "bytes8"}, "not known"),
        ("b.npz", {}, "'grey' .*'labels'"),
        ("b.npz", {"dataset": "label"}, "Did you mean 'labels'"),
        ("a.npz", {"dataset": "notes"}, "Python objects"),
    ],
)
def test_what_is_unclear_is_refused(name, options, message, tmp_path):
    WAYS[name][0](tmp_path / name)
    with pytest.raises(parlbm.InputError, match=message):
        parlbm.permeability(tmp_path / name, **options)


def test_a_folder_with_a_gap_warns_and_one_with_two_series_is_refused(tmp_path):
    folder(path := tmp_path / "slices")
    (path / "slice 7.PNG").rename(path / "overview.png")
    with pytest.raises(parlbm.InputError, match="not of one series"):
        parlbm.permeability(path)
    (path / "overview.png").unlink()
    with pytest.warns(parlbm.ParlbmWarning, match="not numbered evenly"):
        parlbm.permeability(path)


@pytest.mark.filterwarnings("ignore::parlbm.ParlbmWarning")
def test_a_run_with_a_raw_obstacle_resumes_with_or_without_its_file(tmp_path):
    save, options = WAYS["a.raw"]
    save(path := tmp_path / "a.raw")
    tables = {
        "grid": {"cells": [14, 13, 12], "length": [14, 13, 12]},
        "model": {"viscosity": 1},
        "boundaries": dict.fromkeys("xyz", "no-slip"),  # so that the nodes are the voxels' centres
        "time": {"end": 2, "max_step": 0.1},
    }
    case = parlbm.load_case(tables | {"forcing": {"f1": 1}, "obstacles": {"rock": {"file": path, **options}}})
    assert not case.run(tmp_path / "run", on_start=stop_at(2))
    assert not parlbm.load_case(tmp_path / "run/case.toml").run(resume=True, on_start=stop_at(4))
    path.unlink()
    assert case.run(tmp_path / "run", resume=True)
    assert np.array_equal(parlbm.Results(tmp_path / "run").at()["solid"], ROCK)
