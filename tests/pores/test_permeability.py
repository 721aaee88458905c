"""The permeability of scans, against exact and published values and its own symmetries."""

import json

import numpy as np
import pytest
from rocks import pack

import parlbm
from parlbm import cli

pytestmark = pytest.mark.filterwarnings("ignore:Along . *, .* throats")
ROCK = pack(20, 0.4, 4)[:16, :18]


def tensor(solid, **options):
    k = parlbm.permeability(solid, axis="all", tolerance=1e-6, **options)["permeability"]
    return np.array([[k.get(i + j, 0.0) for j in "xyz"] for i in "xyz"])


@pytest.mark.parametrize("sides", ["mirror", "periodic"])
@pytest.mark.parametrize(("width", "ratio"), [(1, 1.447), (2, 1.042), (3, 1.012), (4, 1.005)])
def test_a_slit(width, ratio, sides):
    result = parlbm.permeability(
        np.pad(np.zeros((width, 3), bool), [(1, 1), (0, 0)], constant_values=True), sides=sides
    )
    assert result["permeability"]["xx"] * (width + 2) / (width**3 / 12) == pytest.approx(ratio, abs=2e-3)
    assert result["tortuosity"]["x"] == pytest.approx(1, abs=1e-3) and result["porosity"] == width / (width + 2)


@pytest.mark.parametrize(("width", "ratio"), [(2, 0.86), (4, 0.96), (8, 0.99)])
def test_a_duct_in_metres(width, ratio):
    result = parlbm.permeability(np.zeros((3, width, width), bool), sides="walls", axis="z", voxel=2e-6)
    assert result["permeability"] == {"zz": pytest.approx(ratio * 0.03514425 * (2e-6 * width) ** 2, rel=6e-3, abs=0)}
    assert result["millidarcy"]["zz"] == pytest.approx(result["permeability"]["zz"] / 9.869233e-16)


def test_mirror_and_walls_stand_for_larger_samples():
    mirrored = np.pad(ROCK, [(0, n) for n in ROCK.shape], "symmetric")
    assert tensor(ROCK) == pytest.approx(tensor(mirrored, sides="periodic"), abs=1e-6)
    lined = parlbm.permeability(np.pad(ROCK, [(1, 1), (0, 0), (1, 1)], constant_values=True), axis="y")
    assert tensor(ROCK, sides="walls")[1, 1] * 16 * 20 == pytest.approx(lined["permeability"]["yy"] * 18 * 22, rel=1e-3)


def test_the_tensor_turns_with_the_image_and_each_column_is_within_its_tolerance():
    k, turn = tensor(ROCK, sides="periodic"), np.array([[0, -1, 0], [0, 0, 1], [1, 0, 0]])
    assert np.array_equal(k, k.T) and np.abs(k[0, 1]) > 1e-3 and np.linalg.eigvalsh(k).min() > 0
    assert tensor(ROCK[:, ::-1].transpose(2, 0, 1), sides="periodic") == pytest.approx(turn @ k @ turn.T, abs=1e-6)
    column = parlbm.permeability(ROCK, sides="periodic", axis="y")["permeability"]
    assert [column[name] for name in ("xy", "yy", "zy")] == pytest.approx(k[:, 1], abs=1e-3 * k[1, 1])


def test_refining_and_cropping_are_those_of_the_image():
    part = ROCK[2:14, :10, 5:]
    fine = parlbm.permeability(np.kron(part, np.ones((2, 2, 2), bool)), voxel=0.5)["permeability"]
    assert parlbm.permeability(ROCK, crop=["5:", (0, 10), slice(2, 14)], refine=2)["permeability"] == pytest.approx(
        fine
    )


def test_only_pores_that_lead_through_count():
    solid = np.ones((12, 12), bool)
    solid[1:4], solid[6:10, :5], solid[6:10, -2:] = False, False, False  # a slit, and a cavity across the edge
    for sides in ("mirror", "periodic"):
        with pytest.warns(parlbm.ParlbmWarning, match="No pore leads through the sample along y"):
            result = parlbm.permeability(solid, axis="all", sides=sides)
        assert (result["porosity"], result["connected_porosity"]) == (64 / 144, 0.25)
        assert result["permeability"]["yy"] == result["permeability"].get("xy", 0) == 0 < result["permeability"]["xx"]
    with pytest.warns(parlbm.ParlbmWarning, match="100% of it is solid"):
        assert parlbm.permeability(np.ones((4, 4, 4)))["permeability"] == {"xx": 0}


def test_a_narrow_throat_draws_a_warning_until_it_is_refined(recwarn):
    solid = np.ones((16, 16), bool)
    solid[7], solid[2:14, 4:] = False, False
    with pytest.warns(parlbm.ParlbmWarning, match="throats of one or two voxels.*--refine 2"):
        parlbm.permeability(solid)
    recwarn.clear()
    parlbm.permeability(solid, refine=4)
    assert not [one for one in recwarn if "throats" in str(one.message)]


def test_the_command_writes_the_result_the_flow_and_pictures(tmp_path, capsys):
    np.save(tmp_path / "rock.npy", ROCK)
    words = ["permeability", str(tmp_path / "rock.npy"), "--output", str(tmp_path)]
    assert cli.main([*words, "--axis", "all", "--voxel", "1e-5", "--plot"]) == 0
    k = json.loads((tmp_path / "permeability.json").read_text())["permeability"]
    flow = parlbm.Results(tmp_path).at(1)
    assert flow["u2"].mean(axis=(0, 2)) == pytest.approx([k["yy"]] * 18, rel=0.03, abs=0)
    assert (
        np.array_equal(flow["solid"], ROCK)
        and not flow["u1"][ROCK].any()
        and flow.length == pytest.approx((2e-4, 1.8e-4, 1.6e-4))
    )
    assert " mD, tortuosity 1." in capsys.readouterr().out and len(list(tmp_path.glob("plots/speed*.png"))) == 3
    assert cli.main(words) == 0 and len(parlbm.Results(tmp_path).snapshots) == 1
    (tmp_path / "case.toml").touch()
    assert cli.main(words) == 2 and "holds a run" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("solid", "options", "message"),
    [
        (ROCK & False, {}, "no solid"),
        (ROCK[0], {"axis": "z"}, "single plane"),
        (ROCK[0, 0], {}, "has shape"),
        (ROCK, {"crop": "0:5 0:5"}, "a range for each"),
        (ROCK, {"crop": "0:5 0:5 0:17"}, "within 0:16"),
        (ROCK, {"refine": 1000}, "memory"),
        (ROCK, {"sides": "mirrored"}, "Did you mean 'mirror'"),
        (ROCK, {"voxel": -1}, "greater than 0"),
    ],
)
def test_bad_input_is_refused(solid, options, message):
    with pytest.raises(parlbm.InputError, match=message):
        parlbm.permeability(solid, **options)
