"""A file's layout is never played on a guess, and its limits are known from its shape."""

import re
import tracemalloc

import numpy as np
import psutil
import pytest
from helpers import normals
from trace_files import H, StructArray, arranged, played, save_v5

import haps_env
from haps_env import HapsError, make_config
from haps_env.channels.traces import file as trace_file
from haps_env.channels.traces.file import open_trace

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_plays(path, expected, **settings):
    np.testing.assert_allclose(played(path, **settings)[0], expected[1:], atol=1e-12)


def refusal_of(path, **settings):
    try:
        haps_env.parallel_env(trace=path, feedback_delay_ms=0, **settings)
    except HapsError as error:
        return str(error)
    return ""


def hints(message):
    return [hint.split(",") for hint in re.findall(r"trace_axes = '([^']+)'", str(message))]


def beams(cosines, side=4):
    """Plane waves [..., side²] for direction cosines [..., 2]."""
    return np.exp(1j * np.pi * cosines @ np.indices((side, side)).reshape(2, -1))


def moving_users(slots=16, users=16, seed=0):
    """Line of sight with a Doppler shift, and a little scatter: [time, user, 16]."""
    rng = np.random.default_rng(seed)
    turning = np.exp(1j * np.outer(np.arange(slots), rng.uniform(-1, 1, users)))
    sight = turning[..., None] * beams(rng.uniform(-0.5, 0.5, (users, 2)))
    return 1e-7 * (sight + 0.1 * normals(rng, slots, users, 16))


@pytest.mark.parametrize(
    "order", [(0, 1, 2), (0, 2, 1), (1, 0, 2), (1, 2, 0), (2, 0, 1), (2, 1, 0)]
)
def test_of_the_six_orders_of_three_equal_axes_the_right_one_passes_and_the_others_are_refused(
    order,
):
    np.save("H.npy", moving_users().transpose(order))
    message = refusal_of("H.npy")
    assert ("name its axes" in message) == (order != (0, 1, 2))
    assert ["time", "user", "antenna"] not in hints(message)


def test_values_that_fit_any_reading_need_the_name_channel_or_their_axes():
    noise = 1e-7 * normals(np.random.default_rng(0), 30, 4, 16)
    np.savez("t.npz", H=noise)
    assert "neither its name nor its values" in refusal_of("t.npz")
    assert refusal_of("t.npz", trace_axes="time,user,antenna") == ""
    np.savez("named.npz", channel=noise)
    assert refusal_of("named.npz") == ""


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (moving_users(users=1) * np.array([1, 0.5j, 0.2])[:, None], "share one direction"),
        (H.swapaxes(0, 1), "more like each other"),
        (H[..., :1], "one antenna"),
    ],
    ids=["paths", "users first", "one antenna"],
)
def test_values_that_contradict_a_name_are_refused_with_axes_that_fit(values, cause):
    np.savez("t.npz", channel=values)
    message = refusal_of("t.npz")
    assert cause in message and {len(axes) for axes in hints(message)} == {3}
    assert ["time", "user", "antenna"] not in hints(message)


@pytest.mark.parametrize("shape", [(16,), (6, 16), (6, 1, 16, 1), (6, 1, 16, 4, 9), (1, *[3] * 7)])
def test_a_refusal_offers_only_axes_that_the_array_can_have(shape):
    np.save("H.npy", 1e-7 * normals(np.random.default_rng(0), *shape))
    with pytest.raises(HapsError, match=r"ambiguous shape.*trace_axes") as refusal:
        open_trace("H.npy")
    offered = hints(refusal.value)
    assert bool(offered) == (len(shape) < 8)
    for axes in offered:
        assert open_trace("H.npy", ",".join(axes)).antennas > 1


def test_a_batch_of_plain_arrays_named_channel_needs_no_axes():
    np.savez("t.npz", channel=np.stack([H, 2 * H[:, [1, 2, 0]]]))
    assert refusal_of("t.npz") == ""
    np.testing.assert_array_equal(open_trace("t.npz").read(1, 0, 60), 2 * H[:, [1, 2, 0]].conj())


def test_deepmimos_four_axes_under_the_name_channel_are_doubted():
    subcarriers = np.exp(1j * np.arange(16))
    np.savez("t.npz", channel=np.stack([H[0], H[1]], 1)[..., None] * subcarriers)
    assert "'user,rx,antenna,subcarrier' (DeepMIMO)" in refusal_of("t.npz")


def test_snapshots_that_quadriga_lib_lists_are_doubted_with_the_axes_that_read_them():
    np.savez("t.npz", coeff=arranged("time,rx,antenna,path", H[:, :1], path=3))
    assert "trace_axes = 'time,rx,antenna,path'" in refusal_of("t.npz")
    assert_plays("t.npz", H[:, :1], trace_axes="time,rx,antenna,path")


@pytest.mark.parametrize("axes", [None, "user,rx,antenna,subcarrier,time"])
def test_quadrigas_frequency_response_has_its_carrier_first(axes):
    offsets = np.exp(1j * np.arange(8))[:, None]
    users = [{"fr": H[:, user].T[None, :, None] * offsets} for user in range(3)]
    save_v5("t.mat", {"c": StructArray(users)})
    assert_plays("t.mat", H, trace_axes=axes)


def test_users_that_were_saved_one_by_one_are_refused_with_a_form_that_plays():
    users = [arranged("rx,antenna,path,time", H[:, [user]], path=2) for user in range(3)]
    save_v5("t.mat", {f"channel_0000{1 + user}_Coeffs": users[user] for user in range(3)})
    with pytest.raises(HapsError, match=re.escape("struct('coeff', {c.coeff})")):
        make_config(trace="t.mat")
    save_v5("again.mat", {"c": StructArray({"coeff": user} for user in users)})
    assert_plays("again.mat", H)


@pytest.mark.parametrize("second", [0, 0.9, -1j])
def test_alternating_polarisations_are_named_and_can_be_read(second):
    first = 1e-7 * beams(np.array([[0.2, 0.1], [0.3, -0.3], [-0.4, 0.2]])) * np.ones((30, 1, 1))
    np.save("channel.npy", np.stack([first, second * first], -1).reshape(30, 3, 32))
    remedy = "write alternating_antenna for .* array_rows = 4 and array_cols = 4"
    with pytest.raises(HapsError, match=remedy):
        make_config(trace="channel.npy")
    assert re.search(remedy, refusal_of("channel.npy", array_rows=4))
    assert re.search(remedy, refusal_of("channel.npy", trace_axes="time,user,dual_antenna"))
    assert_plays("channel.npy", first, trace_axes="time,user,alternating_antenna")


def test_polarisations_that_follow_each_other_are_not_taken_as_alternating():
    first = moving_users(users=4)
    np.save("t.npy", np.concatenate([first, first], -1))
    message = refusal_of("t.npy", trace_axes="time,user,alternating_antenna")
    assert "write dual_antenna for alternating_antenna" in message


def test_a_weak_trace_is_told_of_deepmimos_division():
    np.save("t.npy", 1e-4 * H)
    assert re.search("DeepMIMO.* subcarriers", refusal_of("t.npy"))


@pytest.mark.parametrize(
    ("shape", "limit"), [((2, 4000, 256), "1 to 1024"), ((2, 200, 5000), "1 to 4096")]
)
def test_too_many_users_or_antennas_are_refused_before_any_value_is_read(shape, limit):
    np.lib.format.open_memmap("t.npy", "w+", np.complex64, shape)  # 16 MB, sparse on disk
    tracemalloc.start()
    try:
        with pytest.raises(HapsError, match=limit):
            make_config(trace="t.npy")
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.skipif(not psutil.LINUX, reason="sets a limit on the address space")
def test_a_file_beyond_the_address_space_is_played_or_the_memory_is_named():
    for name, shape in {"long.npy": (3 * 10**6, 3, 16), "last.npy": (3, 16, 3 * 10**6)}.items():
        values = np.lib.format.open_memmap(name, "w+", np.complex128, shape)  # sparse on disk
        if name == "long.npy":
            values[:60] = H
        del values
    process = psutil.Process()
    before = process.rlimit(psutil.RLIMIT_AS)
    process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + 2**29, before[1]))
    try:
        np.testing.assert_array_equal(open_trace("long.npy").read(0, 5, 9), H[5:9].conj())
        with pytest.raises(HapsError, match="not enough memory"):
            open_trace("last.npy", "user,antenna,time")
    finally:
        process.rlimit(psutil.RLIMIT_AS, before)


@pytest.mark.parametrize("order", ["C", "F"])
def test_any_stretch_of_a_large_npy_file_is_read_exactly(order, monkeypatch):
    monkeypatch.setattr(trace_file, "_READ_WHOLE_BELOW_ENTRIES", 0)
    axes = "user,subcarrier,time,rx,antenna"
    np.save("t.npy", np.asarray(arranged(axes, subcarrier=5, rx=2), order=order))
    np.testing.assert_allclose(open_trace("t.npy", axes).read(0, 57, 99), H[57:].conj())


def test_records_of_pickled_objects_are_not_read():
    np.save("t.npy", np.zeros((30, 3, 16), [("real", object), ("imag", object)]))
    with pytest.raises(HapsError, match="Pickles"):
        open_trace("t.npy")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"trace": "t.npy", "max_speed_mps": 50}, "max_speed_mps has no effect on .* a trace"),
        ({"trace": "t.npy", "antenna_gain_db": 9}, "no effect .* trace_gain_db scales it"),
        ({"trace_gain_db": 3}, "trace_gain_db has no effect without trace"),
        ({"environment": "urban", "rician_db": (9, 0, 0)}, "rician_db has no effect"),
    ],
)
def test_a_setting_that_the_channel_does_not_read_brings_a_warning(settings, message):
    np.save("t.npy", H)
    assert make_config("xr-fading", trace="t.npy").environment  # a scenario's own are no fault
    with pytest.warns(UserWarning, match=message):
        make_config(**settings)


@pytest.mark.parametrize(
    ("axes", "values"),
    [
        ("antenna,user", moving_users(users=4)[0].T),
        ("batch,antenna,user", np.stack([moving_users(1, 5, seed)[0].T for seed in range(30)])),
    ],
)
def test_a_column_for_each_user_is_offered_its_own_order_and_no_other_for_the_antennas(
    axes, values
):
    np.save("H.npy", values)
    offered = hints(refusal_of("H.npy"))
    assert axes.split(",") in offered
    assert {it.index("antenna") for it in offered} == {axes.split(",").index("antenna")}


@pytest.mark.parametrize("spread_km", [0.1, 5])
def test_several_platforms_are_not_played_as_slots(spread_km):
    config = make_config("small", num_platforms=7, slot_ms=5, platform_spread_km=spread_km)
    recorded = haps_env.channels.builtin_channel(config, np.random.default_rng(0), 60)
    np.savez("fleet.npz", channel=recorded)
    assert ["time", "tx", "user", "antenna"] in hints(refusal_of("fleet.npz"))
    assert_plays("fleet.npz", recorded[:, 0], trace_axes="time,tx,user,antenna")
