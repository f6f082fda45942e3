"""Draws a slot: the coverage disc, the beams' footprints and each user's SINR margin or backlog."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from numpy.typing import NDArray

from ..arrays import Array, Floats, squared, to_complex, unit
from ..config import Config
from ..downlink import Downlink
from ..knowledge import Truth
from ..physics import geometry
from ..physics.reward import Outcome
from ..simulator import Simulator
from ..traffic import frame_mbit

_GRID = 160
_MARGIN_DB = 10
_FOOTPRINTS = LinearSegmentedColormap.from_list("footprints", ["white", "#70747c"])


def _footprints_db(config: Config, beams: Array, edge_km: float) -> Array:
    """The strongest beam's power on a grid of the ground, in dB below the peak."""
    axis_km = np.linspace(-edge_km, edge_km, _GRID)
    cosines = geometry.look_down(axis_km + 1j * axis_km[:, None], config.altitude_km)[2]
    power = np.stack(
        [
            squared(geometry.steering_vector(row, config.array_shape).conj() @ beams.T).max(-1)
            for row in cosines
        ]
    )
    return 10 * np.log10((power + 1e-30) / (power.max() + 1e-20))


def _ground_km(config: Config, cosines: Array) -> Array:
    height = np.sqrt(np.maximum(1 - (cosines**2).sum(-1, keepdims=True), 1e-4))
    return config.altitude_km * cosines / height


def _draw_footprints(axes: Axes, config: Config, actions: Floats, power_w: Floats) -> None:
    packed, edge_km = actions[:, :-1], axes.get_xlim()[1]
    beams = unit(to_complex(packed / (np.abs(packed).max(-1, keepdims=True) + 1e-300)))
    axes.imshow(
        _footprints_db(config, (beams * np.sqrt(power_w[:, None])).astype(np.complex64), edge_km),
        extent=(-edge_km, edge_km, -edge_km, edge_km),
        origin="lower",
        interpolation="bilinear",
        cmap=_FOOTPRINTS,
        vmin=-12,
        vmax=0,
    )


class Traffic(NamedTuple):
    """Of each user of one environment."""

    backlog_mbit: Floats
    late_mbit: Floats


def frame(
    config: Config,
    truth: Truth,
    slot: int,
    actions: Floats | None,
    last: Outcome | None,
    traffic: Traffic | None = None,
) -> NDArray[np.uint8]:
    """An RGB image, uint8 [height, width, 3], of one environment's last slot."""
    users_km = _ground_km(config, truth.cosines)
    edge_km = 1.06 * max(config.coverage_radius_km, np.abs(users_km).max())
    limits = (-edge_km, edge_km)
    figure = Figure(figsize=(5.6, 4.8), dpi=100)
    axes = figure.add_axes((0.12, 0.1, 0.7, 0.817))
    axes.set(xlim=limits, ylim=limits, xlabel="x (km)", ylabel="y (km)", aspect="equal")
    axes.add_patch(Circle((0, 0), config.coverage_radius_km, fill=False, color="0.2", zorder=2))
    colours: Floats = np.zeros(config.num_users)
    title, (x_km, y_km) = "Before the first slot", users_km.T
    if actions is not None and last is not None:
        _draw_footprints(axes, config, actions, last.power_w)
        colours = 10 * np.log10((last.sinr + 1e-12) / max(config.min_sinr, 1e-6))
        title = f"Slot {slot}:  {last.energy_efficiency_mbit_j:.1f} Mbit/J,  "
        title += f"{last.power_w.sum():.1f} W,  {last.outage.sum()} in outage"
    palette, extent, label = "RdYlBu", (-_MARGIN_DB, _MARGIN_DB), "SINR margin (dB)"
    if traffic:
        colours, late = traffic.backlog_mbit / frame_mbit(config), traffic.late_mbit > 0
        palette, extent, label = "Blues", (0, 1), "Backlog (frames);  × marks a lost frame"
        axes.scatter(x_km[late], y_km[late], s=170, c="red", marker="x", linewidths=2.5, zorder=4)
        if last is not None:
            title = f"Slot {slot}:  {last.power_w.sum():.1f} W,  "
            title += f"{traffic.backlog_mbit.sum():.1f} Mbit queued,  {late.sum()} lost"
    dots = axes.scatter(x_km, y_km, c=colours, cmap=palette, edgecolors="black", zorder=3)
    dots.set_clim(*extent)
    figure.colorbar(dots, figure.add_axes((0.84, 0.1, 0.03, 0.817)), label=label)
    axes.set_title(title, fontsize=11)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def slot_frame(
    simulator: Simulator, downlink: Downlink, actions: Floats | None, env: int = 0
) -> NDArray[np.uint8]:
    """`frame`, of environment `env`. `actions` are the last slot's, in all environments."""
    queue, played, traffic = downlink.queue, downlink.last, None
    if queue and played.frames:
        traffic = Traffic(queue.backlog_mbit[env], played.frames.late_mbit[env])
    own, last = (None, None) if actions is None else (actions[env], played.outcome.of(env))
    return frame(simulator.config, simulator.truth(env), simulator.slot, own, last, traffic)


class Window:
    """Shows frames on the screen. Where there is none, matplotlib draws them off screen."""

    def __init__(self) -> None:
        from matplotlib import pyplot

        self._figure = pyplot.figure(figsize=(5.6, 4.8))
        self._axes = self._figure.add_axes((0, 0, 1, 1))

    def show(self, image: Array) -> None:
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
