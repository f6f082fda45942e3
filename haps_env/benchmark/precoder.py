"""A precoder or a scheduler in textbook terms: a function from H to W."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..compute.arrays import Bools, Complexes, Floats, Ints, over_peak, unit
from ..compute.memory import require_memory
from ..config import Config
from ..errors import HapsError, unknown_name, whole_number
from ..estimation.estimators import Estimator
from ..estimation.vae.estimator import Vae
from ..estimation.vae.store import vae_for
from ..physics.belief import Belief
from ..physics.covariance import Covariance
from ..randomness import MAX_SEED
from ..simulation.beams import Beams, OwnBeams
from ..simulation.information import InformationState
from ..step.queues import QueueState
from .method import Method
from .user_calls import PolicyError, UserCalls, UserEstimation

CSI_SOURCES = ("feedback", "vae", "tracked", "perfect")
_FAR_OVER_BUDGET = 1e100


def _not_given(*_: Any, **__: Any) -> NoReturn:
    raise HapsError("this slot was made by hand, without `covariance` and `draws`")


class OtherUsers(NamedTuple):
    """What a platform knows of the users that the other platforms serve.

    Attributes:
        users: their numbers, in rising order.
        channel: complex [user, antenna], the estimated H from this platform to them.
        error: [user], tr C of each row.
        backlog_mbit: [user], as it was `backhaul_delay_ms` ago. It is None without traffic.
        slots_left: [user], as it was then. It is None without traffic.
        covariance: as that of a `Slot`.
        draws: as those of a `Slot`.
    """

    users: Ints
    channel: Complexes
    error: Floats
    backlog_mbit: Floats | None
    slots_left: Ints | None
    covariance: Callable[[], Covariance] = _not_given
    draws: Callable[..., Complexes] = _not_given


class Slot(NamedTuple):
    """What a `Precoder`'s function is given. The arrays are read-only.

    With several platforms, it is one platform's, and its arrays hold that platform's own users.

    Attributes:
        channel: complex [user, antenna], the estimated H in physical units, with y = Hx.
        error: [user], tr C, the expected squared error of each row's direction, from 0 to 1.
        noise_w: the noise power at each user.
        max_power_w: the budget for all beams together.
        config: the environment's settings.
        backlog_mbit: [user], what waits in each queue. It is None without traffic.
        slots_left: [user], the slots that the oldest frame has left, this one included, or 0 for
            an empty queue. It is None without traffic.
        previous_sinr: [user], linear, what each user measured in the last slot; 0 in the first.
        platform: the platform's number.
        others: the `OtherUsers`. It is None with one platform.
        covariance: `covariance()` gives the `Covariance` of each row's direction, whose trace is
            `error`. A beam w leaks ‖row‖² wᴴCw onto a user through that error.
        draws: `draws(count, seed=0)` gives so many matrices H [draw, user, antenna] that the
            platform thinks possible, fading included. Each slot and each seed has its own.
    """

    channel: Complexes
    error: Floats
    noise_w: float
    max_power_w: float
    config: Config
    backlog_mbit: Floats | None
    slots_left: Ints | None
    previous_sinr: Floats
    platform: int = 0
    others: OtherUsers | None = None
    covariance: Callable[[], Covariance] = _not_given
    draws: Callable[..., Complexes] = _not_given


class Promise(NamedTuple):
    """What a `Precoder`'s function may return in place of W, to have its promises checked.

    Attributes:
        beams: W [antenna, user].
        promised: bool [user], true where the probability of an outage in this slot is promised
            to be at most `config.outage_target`.
    """

    beams: ArrayLike
    promised: ArrayLike


@dataclass(frozen=True)
class Precoder:
    """Your own precoder or scheduler, which `evaluate` and `--policy` take in a policy's place.

    Args:
        function: takes a `Slot` and returns W [antenna, user] in √W, with y = HWs. A column of
            zeros leaves that user out, and a total power above the budget is scaled down. If the
            function, or the object behind it, has a `reset` method, that is called before each
            episode. With several platforms it is called for each one that has users. It may
            also return a `Promise`.
        csi: where `slot.channel` comes from: "feedback" (the raw report), "vae", "tracked",
            "perfect" (the true channel), or your own estimator.

    Examples:
        >>> import haps_env
        >>> def zero_forcing(slot):
        ...     beams = np.linalg.pinv(slot.channel)
        ...     return beams * np.sqrt(slot.max_power_w) / np.linalg.norm(beams)
        >>> result = haps_env.benchmark.evaluate(Precoder(zero_forcing), "small", episodes=2)
        >>> round(result["power_w"])
        40
    """

    function: Callable[[Slot], ArrayLike | Promise]
    csi: str | Estimator = "vae"

    def __post_init__(self) -> None:
        if isinstance(self.function, type) or not callable(self.function):
            raise HapsError(
                "a Precoder takes a function, or an instance with __call__, from a slot to W; "
                f"{self.function!r} is not one"
            )
        is_estimator = callable(self.csi) or isinstance(self.csi, Vae)
        if not is_estimator and self.csi not in CSI_SOURCES:
            raise unknown_name("csi", self.csi, CSI_SOURCES)


class PrecoderMethod(Method):
    """A `Precoder` as the benchmark plays it, one episode at a time."""

    calls: UserCalls
    takes_batches = False

    def __init__(self, precoder: Precoder, config: Config, vae: Vae | None = None) -> None:
        """`vae` stands in for the weights that suit `config`."""
        csi, self.config = precoder.csi, config
        if not isinstance(csi, str):
            self.estimation = UserEstimation(config, csi)
        elif csi in ("vae", "tracked"):
            self.vae = vae or vae_for(config)
        self.track, self.sees_true_channel = csi == "tracked", csi == "perfect"
        self.calls = UserCalls(precoder.function, "precoder")

    def act(self, info_state: InformationState) -> Beams:
        config, serving = self.config, info_state.fleet.serving[0]
        direction = np.empty((1, config.num_users, config.num_antennas), np.complex64)
        share = np.empty(direction.shape[:-1])
        promised, promises = np.zeros(share.shape, bool), False
        self.calls.split_among(config.num_platforms)
        for platform in np.unique(serving).tolist():
            users = np.flatnonzero(serving == platform)
            returned = self.calls(self._slot(info_state, platform, users), decider=platform)
            if isinstance(returned, Promise):
                promised[0, users], promises = _checked_promises(returned.promised, users), True
                returned = returned.beams
            direction[0, users], share[0, users] = _beams_of(config, self._checked(returned, users))
        return OwnBeams(direction, share, promised if promises else None)

    def _slot(self, info_state: InformationState, platform: int, users: Ints) -> Slot:
        config, belief = self.config, self.belief(self.config, info_state)

        def known_of(some: Ints, queue: QueueState | None) -> dict[str, Any]:
            """The fields that a `Slot` and its `OtherUsers` share."""
            # With one environment, a platform's number is its row of an array by link.
            own = belief.at(platform, some)
            direction, error, gain, _ = own.estimate
            seed = [*self.draws_seed(info_state, 0), platform, int(some is users)]
            return {
                # The simulator holds each h with y = hᴴx, so a row of H is its conjugate.
                "channel": _read_only_copy(direction.conj() * np.sqrt(gain, dtype=float)[:, None]),
                "error": _read_only_copy(np.minimum(error, 1, dtype=float)),
                "backlog_mbit": queue and _read_only_copy(queue.backlog_mbit[0, some]),
                "slots_left": queue and _read_only_copy(queue.slots_left[0, some]),
                "covariance": partial(Covariance.of, own.estimate, own.shape),
                "draws": partial(_draws, own, seed),
            }

        others = None
        if config.has_fleet:
            rest = _read_only_copy(np.setdiff1d(np.arange(config.num_users), users))
            others = OtherUsers(rest, **known_of(rest, info_state.state.heard.queue))
        return Slot(
            noise_w=config.noise_w,
            max_power_w=config.max_power_w,
            config=config,
            previous_sinr=_read_only_copy(info_state.state.sinr[0, users]),
            platform=platform,
            others=others,
            **known_of(users, info_state.queue),
        )

    def _checked(self, returned: Any, users: Ints) -> Complexes:
        shape = self.config.num_antennas, len(users)
        wanted = f"the precoder must return W, numbers of shape {shape} as [antenna, user]"
        matrix = _as_array(returned, wanted)
        if matrix.dtype.kind not in "fiuc":
            raise PolicyError(f"{wanted}, not {type(returned).__name__} of {matrix.dtype}")
        if matrix.shape != shape:
            raise PolicyError(f"{wanted}, not {matrix.shape}")
        faulty = users[~np.isfinite(matrix).all(0)]
        if len(faulty):
            raise PolicyError(f"the precoder's beam for user_{faulty[0]} has a NaN or an infinity")
        return matrix.astype(complex)


def _draws(belief: Belief, slot_seed: list[int], count: int, seed: int = 0) -> Complexes:
    count = whole_number("count", count, 1, 2**31)
    require_memory(32 * count * belief.estimate.direction.size, f"{count:,} draws", "their count")
    rng = np.random.default_rng([*slot_seed, whole_number("seed", seed, 0, MAX_SEED)])
    return belief.draws(count, rng).astype(complex)


def _checked_promises(promised: Any, users: Ints) -> Bools:
    wanted = f"a Promise must have one bool for each user, of shape {users.shape}"
    marks = _as_array(promised, wanted)
    if marks.dtype != bool or marks.shape != users.shape:
        raise PolicyError(f"{wanted}, not {marks.dtype} of shape {marks.shape}")
    return marks


def _as_array(returned: Any, wanted: str) -> NDArray[Any]:
    try:
        return np.asarray(returned)
    except (TypeError, ValueError, RuntimeError) as error:
        raise PolicyError(f"{wanted}: {error}") from None


def _read_only_copy(values: NDArray[Any]) -> NDArray[Any]:
    copy = values.copy()
    copy.flags.writeable = False
    return copy


def _beams_of(config: Config, matrix: Complexes) -> tuple[Complexes, Floats]:
    """W [antenna, user] as each beam's unit direction and its share of the budget."""
    scaled, peak = over_peak(matrix.T)
    share_at_peak = peak / np.sqrt(config.max_power_w)
    share_at_peak /= max(1.0, share_at_peak.max() / _FAR_OVER_BUDGET)
    share = (share_at_peak * np.linalg.norm(scaled, axis=1)) ** 2
    return unit(scaled), share
