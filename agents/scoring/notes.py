"""What the results must say in words, so that no number misleads."""

from collections.abc import Iterable, Sequence

from haps_env.benchmark import Result
from haps_env.benchmark.result import why_no_satisfied_share
from haps_env.config import Config

from ..baselines.methods import FOR_TRAFFIC, usual_slots
from ..baselines.tuning import TUNED
from ..training import unfamiliar
from .jobs import Request

SEPARATOR = "; "
_TUNED_BASELINES = ("constant", "constant-n3", *FOR_TRAFFIC)
_TUNED_VALUES = {
    "level_db": "{:g} dB from an equal share",
    "max_closeness": "a closeness of at most {:.2g}",
    "max_needed_bps_hz": "frames that need at most {:.2g} bit/s/Hz",
}


def joined(notes: Iterable[str]) -> str:
    """The text of a row's `note`."""
    return SEPARATOR.join(filter(None, notes))


def on_result(result: Result, config: Config, episodes: int) -> list[str]:
    """How a method was scored, where `config` and so many `episodes` were asked for."""
    per_episode = result.per_episode
    slots, length = (int(per_episode[key][0]) for key in ("slots", "episode_slots"))
    parts = [
        f"{part} of {whole} {what}"
        for part, whole, what in (
            (result.config.num_users, config.num_users, "users"),
            (result.episodes, episodes, "episodes"),
            (slots, length, "slots an episode"),
        )
        if part < whole
    ]
    notes = [f"scored on {' and '.join(parts)}"] if parts else []
    if "sinr_target" in per_episode:
        targets = per_episode["sinr_target"]
        lowered = int((targets < config.min_sinr).sum())
        notes.append(
            f"the floor was infeasible and the target lowered in {lowered} of {len(targets)} "
            f"(mean SINR target {targets.mean():.2f}, floor {config.min_sinr:.2f})"
        )
    tuned = [
        words.format(per_episode[key][0])
        for key, words in _TUNED_VALUES.items()
        if key in per_episode
    ]
    tuned += [
        f"{key.removeprefix(TUNED)} {values[0]:.3g}"
        for key, values in per_episode.items()
        if key.startswith(TUNED)
    ]
    if tuned:
        notes.append(f"tuned to {', '.join(tuned)}")
    return [*notes, *unfamiliar.notes(per_episode), *result.notes]


def on_protocol(baseline: str | None, result: Result) -> list[str]:
    """What limits the meaning of `result`, which is that of the built-in `baseline` or of none."""
    config, notes = result.config, []
    if baseline == "queue-rzf" and not config.has_nulling:
        notes.append("it also steers nulls, which no policy that chooses only powers can")
    if baseline in _TUNED_BASELINES and config.trace:
        notes.append(
            f"tuned on {'another part of this' if config.splits_trace else 'this same'} trace"
        )
    elif baseline in _TUNED_BASELINES and config.channel is not None:
        notes.append("tuned on other episodes of this channel")
    if config.has_traffic and "satisfied_share" not in result.metrics:
        notes.append(why_no_satisfied_share(config))
    return notes


def slow_solver_notices(baselines: Sequence[str | None], requests: Sequence[Request]) -> list[str]:
    """Before the work: which solvers cannot be scored on a few slots of an episode, as is usual."""
    slots = max(
        (
            request.config.max_cycles
            for request in requests
            if request.config.has_traffic or request.config.has_link_adaptation or request.wrappers
        ),
        default=0,
    )
    solved = {name: count for name in baselines if name and (count := usual_slots(name))}
    notices = []
    for usual in sorted(set(solved.values())):
        names = ", ".join(name for name in solved if solved[name] == usual)
        if slots > 2 * usual:
            notices.append(
                f"{names}: with queues, link adaptation or wrappers all {slots} slots of an "
                f"episode are solved in place of {usual}, which takes up to {slots / usual:.0f} "
                "times as long. Fewer episodes or a lower max_cycles shorten it."
            )
    return notices
