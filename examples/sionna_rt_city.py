"""Ray-traces street-to-platform links with Sionna RT: as a channel function, or into a table.

    pip install sionna-rt
    python examples/sionna_rt_city.py                        # plays an episode on traced links
    python examples/sionna_rt_city.py --table city_paths.npz # the table of haps_env.channels.city

Without a GPU, Sionna RT needs LLVM: name its library in DRJIT_LIBLLVM_PATH. For another place,
change `load_scene`. The Munich scene comes with Sionna RT, and is built from data of the
OpenStreetMap contributors (ODbL).
"""

import argparse
from functools import cache

import mitsuba as mi
import numpy as np
from sionna import rt

import haps_env

USER_HEIGHT_M = 1.5
DISTRICT_M = 400.0  # users stay this close to the scene's centre along x and y, among buildings
RAYS = 30_000  # more take longer, and mostly add paths that are too weak to matter
KEPT_PATHS = 8


@cache
def load_scene(carrier_ghz: float) -> tuple[rt.Scene, rt.PathSolver]:
    """The scene, with one isotropic antenna for the user and one for the platform."""
    scene = rt.load_scene(rt.scene.munich)
    scene.frequency = carrier_ghz * 1e9
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.rx_array = scene.tx_array
    # The channel is reciprocal, and few rays that start 20 km up would hit anything.
    scene.add(rt.Transmitter("user", position=[0, 0, 0]))
    scene.add(rt.Receiver("platform", position=[0, 0, 1]))
    return scene, rt.PathSolver()


def street_point(scene: rt.Scene, rng: np.random.Generator) -> np.ndarray:
    """A user's position [3] in m, uniform over the ground that no roof covers."""
    while True:
        x, y = rng.uniform(-DISTRICT_M, DISTRICT_M, 2).tolist()
        hit = scene.mi_scene.ray_intersect(mi.Ray3f(mi.Point3f(x, y, 500), mi.Vector3f(0, 0, -1)))
        if hit.is_valid()[0] and abs(hit.p.z[0]) < 0.1:
            return np.array([x, y, USER_HEIGHT_M])


def trace_link(config: haps_env.Config, rng: np.random.Generator) -> dict:
    """The strongest paths between one moving user and the platform, each field as [path]."""
    scene, solver = load_scene(config.carrier_ghz)
    user = street_point(scene, rng)
    # The scene is smaller than the coverage area, so the platform moves instead: the user sees it
    # as from a uniform place in the disc.
    radius_m = 1e3 * config.coverage_radius_km * np.sqrt(rng.random())
    offset = radius_m * np.exp(2j * np.pi * rng.random())
    platform = np.array([user[0] - offset.real, user[1] - offset.imag, 1e3 * config.altitude_km])
    speed_mps = rng.uniform(config.min_speed_mps, config.max_speed_mps)
    velocity = speed_mps * np.exp(2j * np.pi * rng.random())

    scene.get("user").position = user.tolist()
    scene.get("user").velocity = [float(velocity.real), float(velocity.imag), 0.0]
    scene.get("platform").position = platform.tolist()
    paths = solver(
        scene, max_depth=3, samples_per_src=RAYS, diffraction=True, edge_diffraction=True
    )

    gains = (paths.a[0].numpy() + 1j * paths.a[1].numpy()).ravel()
    doppler_hz = paths.doppler.numpy().ravel()
    touched = paths.interactions.numpy()[:, 0, 0] != rt.InteractionType.NONE  # [depth, path]
    vertices = paths.vertices.numpy()[:, 0, 0]  # [depth, path, 3]
    found = np.flatnonzero(paths.valid.numpy().ravel())

    link = {name: np.zeros(KEPT_PATHS, np.float32) for name in ("u", "v", "doppler_hz")}
    link["amplitude"] = np.zeros(KEPT_PATHS, np.complex64)
    wavelength_m = 299_792_458 / (config.carrier_ghz * 1e9)
    for rank, path in enumerate(found[np.argsort(-np.abs(gains[found]))][:KEPT_PATHS]):
        # Sionna's delays are float32, which at 20 km is off by a fifth of a wavelength.
        legs = np.diff(np.vstack([user, vertices[touched[:, path], path], platform]), axis=0)
        lengths_m = np.linalg.norm(legs, axis=1)
        link["amplitude"][rank] = gains[path] * np.exp(-2j * np.pi * lengths_m.sum() / wavelength_m)
        link["u"][rank], link["v"][rank] = -legs[-1, :2] / lengths_m[-1]
        link["doppler_hz"][rank] = doppler_hz[path]
    has_direct_path = any(not touched[:, path].any() for path in found)
    return link | {"speed_mps": np.float32(speed_mps), "los": has_direct_path}


def stacked(links: list[dict]) -> dict[str, np.ndarray]:
    """Each field of `links` as one array [link, ...]."""
    return {name: np.array([link[name] for link in links]) for name in links[0]}


def traced(config: haps_env.Config, rng: np.random.Generator, slots: int) -> np.ndarray:
    """A channel function that traces each user anew: H [slot, user, antenna], without gases."""
    links = stacked([trace_link(config, rng) for _ in range(config.num_users)])
    row, column = np.indices((config.array_rows, config.array_cols)).reshape(2, -1)
    responses = np.exp(1j * np.pi * (links["u"][..., None] * row + links["v"][..., None] * column))
    seconds = np.arange(slots)[:, None, None] * config.slot_ms / 1000
    weights = links["amplitude"] * np.exp(2j * np.pi * links["doppler_hz"] * seconds)
    return 10 ** (config.antenna_gain_db / 20) * np.einsum("tup,upm->tum", weights, responses)


def main() -> None:
    """Writes the table if one is asked for, and otherwise plays one episode."""
    parser = argparse.ArgumentParser(description="Ray-trace links in Munich with Sionna RT.")
    parser.add_argument("--table", help="the .npz file to write")
    parser.add_argument("--links", type=int, help="default: 1200 for a table, 4 for an episode")
    arguments = parser.parse_args()
    if arguments.table:
        config = haps_env.make_config("hotspot")
        generators = (np.random.default_rng([0, link]) for link in range(arguments.links or 1200))
        links = [trace_link(config, rng) for rng in generators]
        np.savez_compressed(arguments.table, **stacked(links))
        return

    def own_beams(observations: dict) -> dict:
        """With no neighbors, a beam follows the estimate, and the one action sets its power."""
        return {agent: np.zeros(1, np.float32) for agent in observations}

    settings = {"channel": traced, "num_users": arguments.links or 4, "vae": True}
    print(haps_env.benchmark.evaluate(own_beams, "hotspot", episodes=1, neighbors=0, **settings))


if __name__ == "__main__":
    main()
