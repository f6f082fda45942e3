"""Draws a slot: the coverage disc, the beams' footprints and each user's SINR margin."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ..arrays import Array, squared, to_complex, unit
from ..config import Config
from ..knowledge import Truth
from ..physics import geometry
from ..physics.reward import Outcome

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


def frame(
    config: Config, truth: Truth, slot: int, actions: Array | None, last: Outcome | None
) -> Array:
    """An RGB image, uint8 [height, width, 3], of one environment's last slot."""
    users_km = _ground_km(config, truth.cosines)
    edge_km = 1.06 * max(config.coverage_radius_km, np.abs(users_km).max())
    figure = Figure(figsize=(5.6, 4.8), dpi=100)
    axes = figure.add_axes((0.12, 0.1, 0.7, 0.817))
    axes.add_patch(Circle((0, 0), config.coverage_radius_km, fill=False, color="0.2", zorder=2))
    margin_db, title = np.zeros(config.num_users), "Before the first slot"
    if actions is not None and last is not None:
        packed = actions[:, :-1]
        beams = unit(to_complex(packed / (np.abs(packed).max(-1, keepdims=True) + 1e-300)))
        beams = (beams * np.sqrt(last.power_w[:, None])).astype(np.complex64)
        axes.imshow(
            _footprints_db(config, beams, edge_km),
            extent=(-edge_km, edge_km, -edge_km, edge_km),
            origin="lower",
            interpolation="bilinear",
            cmap=_FOOTPRINTS,
            vmin=-12,
            vmax=0,
        )
        margin_db = 10 * np.log10((last.sinr + 1e-12) / max(config.min_sinr, 1e-6))
        title = (
            f"Slot {slot}:  {last.energy_efficiency_mbit_j:.1f} Mbit/J,  "
            f"{last.power_w.sum():.1f} W,  {last.outage.sum()} in outage"
        )
    dots = axes.scatter(
        users_km[:, 0], users_km[:, 1], c=margin_db, cmap="RdYlBu", edgecolors="black", zorder=3
    )
    dots.set_clim(-_MARGIN_DB, _MARGIN_DB)
    figure.colorbar(dots, figure.add_axes((0.84, 0.1, 0.03, 0.817)), label="SINR margin (dB)")
    limits = (-edge_km, edge_km)
    axes.set(xlim=limits, ylim=limits, xlabel="x (km)", ylabel="y (km)", aspect="equal")
    axes.set_title(title, fontsize=11)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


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
