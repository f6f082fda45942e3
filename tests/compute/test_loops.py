"""The compiled loops, against the same formulas in NumPy's double precision."""

import numpy as np
import pytest

from haps_env import Config, HapsError
from haps_env.channels.rician import RicianChannel
from haps_env.compute.arrays import pack
from haps_env.compute.normals import complex_normal
from haps_env.compute.products import products_of
from haps_env.compute.threads import Threads
from haps_env.physics import feedback, geometry
from haps_env.randomness import episode_generators
from haps_env.tasks import beamspace


def vectors(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2), "f").view("F")[..., 0]


@pytest.mark.parametrize("source", [np.random.SFC64, np.random.PCG64])
@pytest.mark.parametrize("count", [1, 7, 5000])
def test_normals_are_box_muller_on_numpys_own_bits_and_leave_the_generator_there(source, count):
    ours, numpys = ([np.random.Generator(source(seed)) for seed in (1, 2)] for _ in range(2))
    found = complex_normal(ours, 3, (count,))
    for env, rng in enumerate(numpys):
        words = rng.bit_generator.random_raw((3, -(-3 * count // 4)))
        uniform = (words.view(np.uint32)[:, :count] + 0.5) / 2**32
        turns = (words.view(np.uint16)[:, 2 * count : 3 * count] // 16 + 0.5) / 4096
        np.testing.assert_allclose(abs(found[:, env]) ** 2, -np.log(uniform), 1e-6, 3e-7)
        np.testing.assert_allclose(np.angle(found[:, env]) / (2 * np.pi) % 1, turns, 0, 1e-6)
        assert ours[env].random() == rng.random()


@pytest.mark.parametrize("shape", [(1, 1), (3, 5), (16, 16), (4096, 1)])
def test_a_steering_vector_is_its_closed_form_on_any_array(shape):
    cosines = np.random.default_rng(0).uniform(-1, 1, (2, 3, 2))
    expected = np.exp(1j * np.pi * cosines @ np.indices(shape).reshape(2, -1))
    found = geometry.steering_vector(cosines, shape) * np.sqrt(np.prod(shape))
    np.testing.assert_allclose(found, expected, atol=1e-6)
    assert geometry.steering_vector(cosines[:0], shape).shape == (0, 3, np.prod(shape))


@pytest.mark.parametrize("is_packed", [False, True])
@pytest.mark.parametrize(
    ("envs", "rows", "columns", "antennas"),
    [(1, 1, 1, 1), (2, 3, 5, 13), (40, 20, 20, 256), (3, 4, 41, 1000)],  # the last takes BLAS
)
def test_products_match_einsum_at_odd_sizes_and_in_threads(
    envs, rows, columns, antennas, is_packed
):
    left, right = vectors(envs, rows, antennas), vectors(envs, columns, antennas, seed=2)
    given = pack(right, np.full((envs, columns, 1), 9, "f")) if is_packed else right
    left.flags.writeable = given.flags.writeable = False
    threads = Threads(2)
    found = products_of(left, given, threads)
    threads.close()
    expected = np.einsum("eim,ejm->eij", left.astype(complex).conj(), right)
    np.testing.assert_allclose(found.inner, expected, atol=1e-6 * antennas)
    np.testing.assert_allclose(found.overlap**0.5, abs(expected), atol=1e-6 * antennas)
    np.testing.assert_allclose(found.size, np.linalg.norm(right, axis=-1) ** 2, 1e-5)


@pytest.mark.parametrize(("left", "right"), [((), ()), ((), (4,)), ((1,), (4,)), ((2, 4), (4,))])
def test_products_broadcast_their_leading_axes(left, right):
    left, right = vectors(*left, 3, 8), vectors(*right, 3, 8, seed=1)
    expected = np.einsum("...im,...jm->...ij", left.conj(), right)
    np.testing.assert_allclose(products_of(left, pack(right)).inner, expected, atol=1e-5)


@pytest.mark.parametrize("shape", [(9,), (3, 9), (2, 4, 3, 9), (2, 2, 2, 3, 9)])
@pytest.mark.parametrize(("dtype", "order"), [("F", "C"), ("F", "F"), ("D", "C")])
def test_a_report_reaches_its_array_whatever_the_layout(shape, dtype, order):
    channel, noise = vectors(*shape), vectors(*shape, seed=1)
    out = np.zeros(shape, dtype, order)
    feedback.make_report(channel.astype(dtype, order), noise, 0.6j, 0.8, out)
    along = channel / np.linalg.norm(channel, axis=-1, keepdims=True)
    across = noise - along * np.vecdot(along, noise)[..., None]
    across /= np.linalg.norm(across, axis=-1, keepdims=True)
    np.testing.assert_allclose(out, 0.6j * along + 0.8 * across, atol=1e-6)


def test_a_report_of_one_antenna_reaches_an_axis_of_any_stride():
    channel, out = vectors(2, 2, 3, 1), np.zeros((2, 2, 3), "F")
    feedback.make_report(channel, vectors(2, 2, 3, 1, seed=1), 1, 0, out[..., None])
    np.testing.assert_allclose(out, np.sign(channel[..., 0]), atol=1e-6)


def test_shapes_that_do_not_fit_are_refused_before_a_loop_can_overrun():
    with pytest.raises(ValueError, match="mismatch"):
        products_of(vectors(2, 3, 8), vectors(2, 3, 9))
    with pytest.raises(HapsError, match="must be equal"):
        feedback.make_report(vectors(3, 8), vectors(3, 9), 1, 0, vectors(3, 8))
    with pytest.raises(ValueError, match="broadcast"):
        geometry.kronecker(vectors(3, 4), vectors(2, 4))
    with pytest.raises(ValueError, match="reshape"):
        geometry.axis_responses(np.zeros((4, 1)), (2, 2))
    source = RicianChannel(Config(num_users=3))
    source.reset(episode_generators([np.random.default_rng(0)]), 5)
    source.plan(np.arange(2)[:, None, None], 1)
    with pytest.raises(HapsError, match="must have the shape"):
        source.fading(slice(0, 2), slice(None), vectors(4, 1, 3, 256))


@pytest.mark.parametrize(("users", "neighbors"), [(1, 0), (1, 2), (5, 0), (5, 3), (9, 8), (4, 6)])
def test_the_nearest_users_are_those_of_a_stable_sort(users, neighbors):
    closeness = np.random.default_rng(0).integers(3, size=(6, users, users)) / 2  # with many ties
    own_first = np.where(np.eye(users, dtype=bool), np.inf, closeness)
    expected = np.argsort(-own_first, kind="stable")[..., : neighbors + 1]
    np.testing.assert_array_equal(beamspace.nearest(closeness, neighbors), expected)


@pytest.mark.parametrize("shape", [(1, 1), (4, 4), (2, 3, 5, 5), (0, 3, 3)])
@pytest.mark.parametrize("size", [1, 1e-15])
def test_reach_is_the_strongest_path_of_two_links(shape, size):
    gram = vectors(*shape) * np.float32(size)
    expected = (abs(gram[..., :1]) * abs(gram[..., 1:])).max(-2)
    np.testing.assert_allclose(beamspace.reach(gram), expected, 1e-6)


def test_the_neighbors_loops_refuse_shapes_that_they_would_read_beyond():
    oblong = vectors(1, 4, 3)
    for refused in (
        lambda: beamspace.neighborhoods(oblong, 2),
        lambda: beamspace.reach(oblong),
    ):
        with pytest.raises(HapsError, match="square"):
            refused()
