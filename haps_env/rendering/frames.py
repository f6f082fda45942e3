"""Draws a slot: the coverage disc, the beams' footprints and each user's SINR margin or backlog."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from numpy.typing import NDArray

from ..compute.arrays import Bools, Complexes, Floats, squared
from ..config import Config
from ..physics import geometry
from ..physics.knowledge import Truth
from ..physics.platform import Platform
from ..physics.reward import Outcome
from ..simulation.beams import beam_vectors
from .scene import Scene
from .timeline import draw_timeline

_MAP_INCHES, _TIMELINE_INCHES, _HEIGHT_INCHES, _DPI = 5.6, 7.2, 4.8, 100
_FOOTPRINT_FLOOR_DB = -12
_GRID = 160
_MARGIN_DB = 10
_FOOTPRINTS = LinearSegmentedColormap.from_list("footprints", ["white", "#70747c"])


class Station(NamedTuple):
    """A platform of one environment, and whether it serves each user."""

    platform: Platform
    serves: Bools


def _footprints(config: Config, platform: Platform, beams: Complexes, edge_km: float) -> Floats:
    """The strongest beam's power on a grid of the ground."""
    axis_m = 1e3 * np.linspace(-edge_km, edge_km, _GRID)
    cosines = platform.look(axis_m + 1j * axis_m[:, None]).cosines
    return np.stack(
        [
            squared(geometry.steering_vector(row, config.array_shape).conj() @ beams.T).max(-1)
            for row in cosines
        ]
    )


def _draw_footprints(
    axes: Axes, config: Config, stations: Sequence[Station], actions: Floats, power_w: Floats
) -> None:
    beams, edge_km = beam_vectors(actions, power_w).astype(np.complex64), axes.get_xlim()[1]
    each = [
        _footprints(config, it, beams[serves], edge_km) for it, serves in stations if serves.any()
    ]
    power = np.max(each, axis=0)
    axes.imshow(
        10 * np.log10((power + 1e-30) / (power.max() + 1e-20)),
        extent=(-edge_km, edge_km, -edge_km, edge_km),
        origin="lower",
        interpolation="bilinear",
        cmap=_FOOTPRINTS,
        vmin=_FOOTPRINT_FLOOR_DB,
        vmax=0,
    )


def _draw_platforms(axes: Axes, stations: Sequence[Station], users_km: Complexes) -> None:
    """Each platform is a numbered square, with a line in its colour to each of its users."""
    for number, (platform, serves) in enumerate(stations):
        place_km = np.full(serves.sum() + 1, platform.place_m / 1e3)
        colour = colormaps["Dark2"](number % 8)
        ends_km = np.stack([place_km[1:], users_km[serves]])
        axes.plot(ends_km.real, ends_km.imag, color=colour, linewidth=1, zorder=2)
        box = {"facecolor": colour, "edgecolor": "black", "pad": 2.5}
        style: dict[str, Any] = {"ha": "center", "va": "center", "weight": "bold", "bbox": box}
        axes.text(place_km[0].real, place_km[0].imag, str(number), c="white", zorder=2.5, **style)


class Traffic(NamedTuple):
    """Of each user of one environment: the backlog that a slot met, and what was late in it."""

    backlog_mbit: Floats
    late_mbit: Floats


def _draw_map(
    figure: Figure,
    config: Config,
    truth: Truth,
    slot: int,
    actions: Floats | None,
    last: Outcome | None,
    traffic: Traffic | None,
    stations: Sequence[Station],
) -> None:
    """`truth` is as the first platform sees it."""
    users_km = stations[0].platform.position_m(truth.cosines) / 1e3
    x_km, y_km = users_km.real, users_km.imag
    spread_km = 1.03 * config.has_fleet * config.platform_spread_km
    edge_km = 1.06 * max(config.coverage_radius_km, np.abs([x_km, y_km]).max(), spread_km)
    limits = (-edge_km, edge_km)
    axes = figure.add_axes((0.15, 0.2, 0.615, 0.717))
    axes.set(xlim=limits, ylim=limits, xlabel="x (km)", ylabel="y (km)", aspect="equal")
    axes.add_patch(Circle((0, 0), config.coverage_radius_km, fill=False, color="0.2", zorder=2))
    if len(stations) > 1:
        _draw_platforms(axes, stations, users_km)
    colours: Floats = np.zeros(config.num_users)
    title = f"Before slot {slot}"
    if actions is not None and last is not None:
        _draw_footprints(axes, config, stations, actions, last.power_w)
        colours = 10 * np.log10((last.sinr + 1e-12) / max(config.min_sinr, 1e-6))
        title = f"Slot {slot}:  {last.energy_efficiency_mbit_j:.1f} Mbit/J,  "
        title += f"{last.power_w.sum():.1f} W,  {last.outage.sum()} in outage"
    palette, extent, label = "RdYlBu", (-_MARGIN_DB, _MARGIN_DB), "User's SINR margin (dB)"
    if traffic:
        colours, late = traffic.backlog_mbit / config.frame_mbit, traffic.late_mbit > 0
        palette, extent, label = "Blues", (0, 1), "Backlog (frames);  × marks a lost frame"
        axes.scatter(x_km[late], y_km[late], s=170, c="red", marker="x", linewidths=2.5, zorder=4)
        if last is not None:
            title = f"Slot {slot}:  {last.power_w.sum():.1f} W,  "
            title += f"{traffic.backlog_mbit.sum():.1f} Mbit queued,  {late.sum()} lost"
    dots = axes.scatter(x_km, y_km, c=colours, cmap=palette, edgecolors="black", zorder=3)
    dots.set_clim(*extent)
    figure.colorbar(dots, figure.add_axes((0.79, 0.2, 0.03, 0.717)), label=label)
    _draw_footprint_legend(figure)
    axes.set_title(title, fontsize=11)


def _draw_footprint_legend(figure: Figure) -> None:
    bar = figure.add_axes((0.6, 0.055, 0.22, 0.025))
    scale = ScalarMappable(Normalize(_FOOTPRINT_FLOOR_DB, 0), _FOOTPRINTS)
    figure.colorbar(scale, bar, orientation="horizontal", ticks=[_FOOTPRINT_FLOOR_DB, -6, 0])
    label = "Beams on the ground (dB from the peak)"
    figure.text(0.58, 0.065, label, ha="right", va="center")


def _pixels(figure: Figure) -> NDArray[np.uint8]:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def frame(
    config: Config,
    truth: Truth,
    slot: int,
    actions: Floats | None,
    last: Outcome | None,
    traffic: Traffic | None = None,
    stations: Sequence[Station] = (),
) -> NDArray[np.uint8]:
    """The map of one environment's slot as an RGB image, uint8 [height, width, 3]."""
    figure = Figure(figsize=(_MAP_INCHES, _HEIGHT_INCHES), dpi=_DPI)
    stations = stations or [Station(Platform.level(config), np.ones(config.num_users, bool))]
    _draw_map(figure, config, truth, slot, actions, last, traffic, stations)
    return _pixels(figure)


def _stations(scene: Scene, env: int) -> list[Station]:
    owns = scene.fleet.owns
    rows = range(env, len(owns), len(scene.fleet.serving))
    return [Station(scene.platform.of(row), owns[row]) for row in rows]


def scene_frame(config: Config, scene: Scene, env: int = 0) -> NDArray[np.uint8]:
    """`frame` of environment `env`. With traffic, the timeline stands to its right."""
    truth = scene.truth._replace(gain=scene.truth.gain[env], cosines=scene.truth.cosines[env])
    actions, last, stations = None, None, _stations(scene, env)
    if scene.actions is not None:
        actions, last = scene.actions[env], scene.outcome.of(env)
    if not scene.timeline:
        return frame(config, truth, scene.slot, actions, last, stations=stations)
    now = scene.timeline[-1]
    traffic = Traffic(now.backlog_mbit[env], now.late_mbit[env])
    figure = Figure(figsize=(_TIMELINE_INCHES, _HEIGHT_INCHES), dpi=_DPI)
    draw_timeline(figure, config, scene.timeline, env)
    ground = frame(config, truth, scene.slot, actions, last, traffic, stations)
    return np.hstack([ground, _pixels(figure)])


class Window:
    """Shows frames on the screen. Where there is none, matplotlib draws them off screen."""

    def __init__(self) -> None:
        from matplotlib import pyplot

        self._figure = pyplot.figure(figsize=(_MAP_INCHES, _HEIGHT_INCHES))
        self._axes = self._figure.add_axes((0, 0, 1, 1))

    def show(self, image: NDArray[np.uint8]) -> None:
        """Replaces the picture with `image`, uint8 [height, width, 3]."""
        if not self._axes.images:
            self._figure.set_size_inches(image.shape[1] / _DPI, image.shape[0] / _DPI)
        self._axes.clear()
        self._axes.set_axis_off()
        self._axes.imshow(image)
        if self._figure.canvas.required_interactive_framework:
            self._figure.show()
            self._figure.canvas.draw_idle()
            self._figure.canvas.flush_events()

    def close(self) -> None:
        from matplotlib import pyplot

        pyplot.close(self._figure)
