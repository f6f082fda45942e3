"""Files as Sionna, MATLAB, Octave, DeepMIMO and QuaDRiGa save them are read rightly, or doubted."""

import re
import struct
import warnings
from pathlib import Path

import h5py
import numpy as np
import plain_model
import pytest
import scipy.io
from helpers import TINY, normals
from trace_files import H, StructArray, arranged, played, save_octave, save_v5, save_v73

import haps_env
from haps_agents.baselines import score
from haps_env import HapsError, make_config
from haps_env.channels.traces import file as trace_file
from haps_env.compute import memory
from haps_env.simulation.configure import override

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SIONNA = "user,rx,tx,antenna,"
CIR = arranged(SIONNA + "path,time", path=5)
CFR = arranged(SIONNA + "time,subcarrier", subcarrier=8)
TAPS = arranged(SIONNA + "time,path", path=7)
TAU = np.zeros((3, 1, 1, 5))
TWO_PATHS = arranged(SIONNA + "path,time", path=2)  # whose delays look like two parts of a channel


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["whole", "a slot at a time"])
def either_size(request, monkeypatch):
    if request.param != "whole":
        monkeypatch.setattr(trace_file, "_READ_WHOLE_BELOW_ENTRIES", 0)


def assert_plays(path, expected=H, **settings):
    met, config = played(path, **settings)
    np.testing.assert_allclose(met, expected[1:], atol=1e-6 * np.abs(expected).max())
    return config


@pytest.mark.parametrize(
    "arrays",
    [
        {"a": CIR},
        {"H": CIR, "tau": TAU},
        {"h_freq": CFR},
        {"H_cfr": CFR[None]},
        {"h_freq": CFR, "tau": np.zeros((3, 1, 1, 60))},  # as many paths as slots, by chance
        {"H": CFR, "frequencies": np.arange(8), "tau": TAU},
        {"ofdm_channel": CFR},
        {"taps": TAPS},
        {"H": TWO_PATHS, "tau": TAU[..., :2]},
        {"H": np.stack([TWO_PATHS.real, TWO_PATHS.imag]), "tau": TAU[..., :2]},
        {"a": arranged(SIONNA + "path,time", rx=2, path=2)},
        {"a": np.stack([CIR.real, CIR.imag]), "tau": TAU},
        {"cfr": np.stack([CFR.real, CFR.imag])},
        {"a_real": CIR.real, "a_imag": CIR.imag, "tau": TAU},
        {"Hr": H.real, "Hi": H.imag},
        {"real": H.real, "imag": H.imag},
        {"H": H, "pilots": np.ones(4, complex), "channel": 7},
    ],
    ids=",".join,
)
def test_a_files_own_evidence_gives_the_reading_without_a_warning(arrays):
    np.savez("t.npz", **arrays)
    assert_plays("t.npz")


@pytest.mark.parametrize(
    ("arrays", "doubt", "axes"),
    [
        ({"H": CFR}, "could be Sionna's", SIONNA + "time,subcarrier"),
        ({"H": TAPS, "tau": TAU}, "could be Sionna's", SIONNA + "time,tap"),
        ({"a": CFR, "tau": TAU}, "could be Sionna's", SIONNA + "time,subcarrier"),
        ({"a": arranged(SIONNA + "path,time", tx=2)}, "2 transmitter", SIONNA + "path,time"),
        ({"a": arranged("rx,antenna,user,tx,path,time")}, "uplink", "rx,antenna,user,tx,path,time"),
        ({"H": H, "delays": np.ones(3)}, "as many delays", "time,user,antenna"),
        ({"pathGains": H}, "path gains", "time,user,antenna"),
        ({"H": np.stack([H.real, H.imag], -1)}, "last axis", "time,user,antenna"),
        ({"arr_0": H.real, "arr_1": H.imag}, "real and imaginary", "time,user,antenna"),
    ],
)
def test_where_two_readings_remain_it_is_refused_until_the_axes_are_named(arrays, doubt, axes):
    np.savez("t.npz", **arrays)
    with pytest.raises(HapsError, match=doubt) as refusal:
        haps_env.parallel_env(trace="t.npz", feedback_delay_ms=0)
    for key in re.findall("trace_key = '(.*?)'", str(refusal.value)):
        assert_plays("t.npz", trace_key=key)
    assert_plays("t.npz", trace_axes=axes)


def test_a_name_or_a_struct_beside_a_plain_array_must_be_settled():
    np.save("path_gains.npy", H)
    with pytest.raises(HapsError, match="would be paths and not users"):
        assert_plays("path_gains.npy")
    save_v5("t.mat", {"H": H, "receiver": {"estimate": 2 * H}})
    for axes in (None, "time,user,antenna"):
        with pytest.raises(HapsError, match="could be H, receiver/estimate; choose one"):
            assert_plays("t.mat", trace_axes=axes)
    assert_plays("t.mat", trace_key="H")
    parts = {"H_re": H.real, "H_im": H.imag}
    save_v5("parts.mat", parts | {"receiver": parts})
    with pytest.raises(HapsError, match="could be H, receiver/H; choose one"):
        assert_plays("parts.mat", trace_axes="time,user,antenna")


@pytest.mark.parametrize(
    "axes",
    [
        "user,rx,antenna,subcarrier,time",  # DeepMIMO 4
        "user,rx,antenna,path,time",
        "time,path,antenna,rx",  # nrCDLChannel
        "rx,antenna,subcarrier,time",  # QuaDRiGa
        "batch,user,rx,tx,antenna,time,subcarrier",
        "antenna,time,user",
    ],
)
def test_named_axes_sum_the_paths_and_take_the_middle_subcarrier_and_the_first_receiver(
    axes, either_size
):
    np.save("t.npy", arranged(axes, rx=2, tx=2, path=3, subcarrier=5))
    assert_plays("t.npy", H if "user" in axes else H[:, :1], trace_axes=axes)


def test_a_channel_with_no_time_axis_stands_still():
    axes = "user,rx,antenna,subcarrier"  # DeepMIMO 3
    np.save("t.npy", arranged(axes, subcarrier=4))
    with pytest.raises(HapsError, match=r"ambiguous shape.*trace_axes"):
        make_config(trace="t.npy")
    assert_plays("t.npy", H[[0] * 101], trace_axes=axes)
    found = score(
        "geometry-mrt",
        episodes=2,
        trace="t.npy",
        trace_axes=axes,
        trace_split=False,
        packet_loss=0.9,
    )
    assert found["alignment"] > 0.85


@pytest.mark.parametrize("typed", ["[Time, Paths, TX]", ("snapshot", "tap", "tx antenna")])
def test_axes_may_be_written_as_other_tools_name_them(typed):
    assert haps_env.Config(trace_axes=typed).trace_axes == "time,path,antenna"


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"trace_axes": "time,usr,antenna"}, "did you mean 'user'"),
        ({"trace_axes": "time,time,antenna"}, "named twice"),
        ({"trace_axes": "time,user,path"}, "must be antenna"),
        ({"trace_axes": "time,antenna"}, "has 3 axes, and trace_axes 2"),
        ({"trace_key": "G"}, "must name one of H, sizes"),
        ({"trace_key": "sizes"}, "complex numbers"),
        ({"trace_key": "H,sizes"}, "real arrays of one shape"),
    ],
)
def test_a_wrong_axis_or_key_is_named(settings, cause):
    np.savez("t.npz", H=H, sizes=np.ones(3))
    with pytest.raises(HapsError, match=cause):
        make_config(trace="t.npz", **settings)


def user_arrays(axes):
    """Each user has its own number of paths."""
    return [arranged(axes, H[:, [user]], path=2 + user) for user in range(3)]


COEFFS = user_arrays("rx,antenna,path,time")
RATE = {"sample_rate_hz": 500.0}
MATLAB_FORMS = {
    "plain": ({"H": H, "label": "text", **RATE}, {}),
    "struct": ({"s": {"inner": {"H": H, **RATE}, "label": "text"}, "sample_rate_hz": 1.0}, {}),
    "rate elsewhere": ({"H": H, "settings": RATE}, {}),
    "cell": ({"c": ["text", H], **RATE}, {}),
    "cell of one": ({"c": [{"H": H, **RATE}]}, {"trace_key": "c{1}.H"}),
    "member": ({"c": [2 * H, H], **RATE}, {"trace_key": "c{2}"}),
    "runs": (
        {"run": StructArray([{"H": 2 * H, "sample_rate_hz": 1.0}, {"H": H, **RATE}])},
        {"trace_key": "run(2).H"},
    ),
    "parts": ({"H_re": H.real, "H_im": H.imag, **RATE}, {}),
    "parts of users": (
        {"u": StructArray({"H_re": it.real, "H_im": it.imag} for it in H.swapaxes(0, 1)), **RATE},
        {"trace_axes": "user,time,antenna"},
    ),
    "two keys": ({"x": H.real, "y": H.imag, **RATE}, {"trace_key": "x,y"}),
    "quadriga": ({"c": StructArray({"coeff": it, "name": "u", **RATE} for it in COEFFS)}, {}),
    "cell of users": ({"c": COEFFS, **RATE}, {"trace_axes": "rx,antenna,path,time"}),
    "dropped axis": (
        {"c": user_arrays("time,path,antenna"), **RATE},
        {"trace_axes": "user,time,path,antenna,rx"},
    ),
}


@pytest.mark.parametrize("save", [save_v5, save_v73, save_octave])
@pytest.mark.parametrize("form", MATLAB_FORMS)
def test_structs_cells_and_parts_are_read_from_each_kind_of_matlab_file(save, form):
    variables, settings = MATLAB_FORMS[form]
    save("t.mat", variables)
    assert assert_plays("t.mat", **settings).slot_ms == 2


@pytest.mark.parametrize("save", [save_v5, save_v73, save_octave])
def test_an_empty_or_real_zero_member_of_a_cell_is_a_blocked_user(save, either_size):
    save("t.mat", {"coeff": [np.zeros((0, 0)), COEFFS[1], np.zeros((1, 16, 1, 60))]})
    assert_plays("t.mat", H * [[0], [1], [0]])


def test_users_with_unequal_slots_are_refused():
    save_v5("t.mat", {"coeff": [COEFFS[0], COEFFS[1][..., :50]]})
    with pytest.raises(HapsError, match="differ in length on the axis time"):
        make_config(trace="t.mat")


def test_a_matlab_object_beside_the_channel_is_passed_over():
    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    scipy.io.savemat("inner.mat", {"x": np.uint32([[0xDD000000], [2], [1], [1], [1], [1]])})
    names = b"".join(element(1, it) for it in (b"label", b"MCOS", b"string"))
    opaque = element(6, struct.pack("<II", 17, 0)) + names + Path("inner.mat").read_bytes()[128:]
    scipy.io.savemat("t.mat", {"H": H})
    with Path("t.mat").open("ab") as file:
        file.write(2 * element(14, opaque))
    assert_plays("t.mat")


def test_what_a_cell_holds_counts_against_the_memory(monkeypatch):
    save_v5("t.mat", {"c": [np.zeros(2**21, complex)]})
    monkeypatch.setattr(memory, "free_bytes", lambda: 2**25)
    with pytest.raises(HapsError, match="GiB is free"):
        make_config(trace="t.mat")


def test_a_key_picks_an_array_with_the_rate_of_its_own_group(either_size):
    with h5py.File("t.h5", "w") as file:
        file["slow/H"], file["slow/sample_rate_hz"] = H, 250
        file["fast/H"], file["bare/H"], file["fast/again"] = 2 * H, 3 * H, file
        file["fast/H"].attrs["sample_rate_hz"] = 2000
    with pytest.raises(HapsError, match=r"\(bare/H, fast/H, slow/H\); choose one with trace_key"):
        make_config(trace="t.h5")
    assert assert_plays("t.h5", H, trace_key="slow/H").slot_ms == 4
    assert assert_plays("t.h5", 2 * H, trace_key="/fast/H").slot_ms == 0.5
    assert assert_plays("t.h5", 3 * H, trace_key="bare.H").slot_ms == 0.25


@pytest.mark.parametrize("rate", [0, -1, np.nan, [1, 2], "fast"])
def test_a_rate_that_is_no_rate_is_refused(rate):
    np.savez("t.npz", H=H, sample_rate_hz=rate)
    with pytest.raises(HapsError, match="sample_rate_hz must be one positive number"):
        make_config(trace="t.npz")


def test_another_reading_of_a_runs_trace_brings_its_own_users():
    np.savez("t.npz", few=H[:, :2], all=H)
    base = make_config(trace="t.npz", trace_key="all", array_rows=2, slot_ms=1)
    other = override(base, {"trace_key": "few"})
    assert (other.num_users, other.array_shape, other.slot_ms) == (2, (2, 8), 1)


def in_sight(rows, cols):
    """Pure line of sight for 8 users, in the order of this project."""
    los = [plain_model.steering(0.6 + 0.1 * user, user, rows, cols) for user in range(8)]
    return 1e-6 * np.stack([los] * 30)


def test_elements_counted_column_first_get_the_shape_that_fits():
    np.save("t.npy", in_sight(4, 16).reshape(30, 8, 4, 16).mT.reshape(30, 8, 64))
    for shape in ({}, {"array_rows": 4, "array_cols": 16}):
        with pytest.raises(HapsError, match=r"array_rows = 16 and array_cols = 4 .* at 1.00"):
            haps_env.parallel_env(trace="t.npy", **shape)
    assert (
        score("geometry-mrt", episodes=1, trace="t.npy", array_rows=16, trace_split=False)[
            "alignment"
        ]
        > 0.99
    )


@pytest.mark.parametrize("second", [0, 1, 0.5j])
def test_a_second_polarisation_is_noticed_and_can_be_left_out(second):
    first = in_sight(4, 4)
    np.save("t.npy", np.concatenate([first, second * first], -1))
    remedy = "dual_antenna .* array_rows = 4 and array_cols = 4"
    with pytest.raises(HapsError, match=remedy):
        make_config(trace="t.npy")
    with pytest.raises(HapsError, match=remedy):
        haps_env.parallel_env(trace="t.npy", array_rows=8)
    assert_plays("t.npy", first, trace_axes="time,user,dual_antenna")


@pytest.mark.parametrize("shape", [(1, 2), (1, 4), (2, 4), (4, 4), (16, 4)])
@pytest.mark.parametrize("paths", [1, 2, 3, 50])
def test_the_right_layout_gets_no_warning_however_many_paths_there_are(shape, paths):
    rng = np.random.default_rng(0)
    angles = rng.uniform((0.3, 0), (1.5, 2 * np.pi), (6 * paths, 2))
    rays = np.reshape([plain_model.steering(*it, *shape) for it in angles], (6, paths, -1))
    np.save("t.npy", 1e-6 * np.einsum("tup,upm->tum", normals(rng, 30, 6, paths), rays))
    # A warning is an error here.
    env = haps_env.parallel_env(trace="t.npy", trace_axes="time,user,antenna", array_rows=shape[0])
    assert env.unwrapped.config.array_shape == shape


def test_both_commands_say_once_how_the_file_was_read(cli):
    warnings.filterwarnings("ignore", "every episode played the same recording")
    axes = "user,rx,antenna,path,subcarrier,time"
    np.savez("t.npz", G=arranged(axes, rx=2, path=3, subcarrier=8), other=H, sample_rate_hz=500)
    Path("t.yaml").write_text(f"trace: t.npz\ntrace_axes: [{axes}]\n")
    settings = ["--config", "t.yaml", "--trace-key", "G"]
    shorter = TINY.copy()
    shorter[TINY.index("--steps") + 1] = "48"
    for done in (
        cli("train", *shorter, *settings, "--seeds", 0, 1, "--out", "run"),
        cli("evaluate", "run", "--episodes", 2, "--max-cycles", 2, "--methods", "maddpg"),
    ):
        assert done.status == 0, done.err
        for part in (
            "the array G of shape (3, 2, 16, 3, 8, 60)",
            "of 2 receive antennas, index 0 is taken; 3 paths are summed",
            "of 8 subcarriers, index 4",
            "3 users, 16 antennas (4 x 4), 60 slots of 2 ms",
        ):
            assert done.out.count(part) == 1


def test_files_that_the_tools_really_saved_give_their_known_readings(oracle):
    def path(name):
        return oracle(f"traces/{name}")

    sionna = np.load(path("sionna_rt_cir.npz"))["a"][:, 0, 0, :, 0].transpose(2, 0, 1)
    assert_plays(path("sionna_rt_cir.npz"), sionna)
    assert_plays(path("sionna_rt_cfr.npz"), sionna)
    with pytest.raises(HapsError, match=f"could be Sionna's.*{SIONNA}path,time"):
        assert_plays(path("sionna_rt_pair.npy"), sionna)
    assert_plays(path("sionna_rt_pair.npy"), sionna, trace_axes=SIONNA + "path,time")

    wide = {"episodes": 1, "trace": path("sionna_rt_8x32.npz"), "trace_split": False}
    with pytest.raises(HapsError, match="array_rows = 32 and array_cols = 8"):
        score("geometry-mrt", **wide, array_rows=8)
    assert score("geometry-mrt", **wide, array_rows=32)["alignment"] > 0.995

    octave = scipy.io.loadmat(path("octave_v7.mat"))["H"]
    for name in ("octave_v7.mat", "octave_hdf5.mat"):
        plain = {"trace_axes": "time,user,antenna"}
        with pytest.raises(HapsError, match="implausible SNR"):
            assert_plays(path(name), octave, **plain)
        assert assert_plays(path(name), octave, trace_gain_db=0, **plain).slot_ms == 1

    gains = scipy.io.loadmat(path("path_gains.mat"))["pathGains"].sum(1, keepdims=True)
    assert_plays(path("path_gains.mat"), gains, trace_axes="time,path,antenna")
    with pytest.raises(HapsError, match=re.escape("trace_axes = 'time,path,antenna'")):
        assert_plays(path("path_gains.mat"), gains)
    assert played(path("with_string.mat"))[0].shape == (59, 3, 16)
