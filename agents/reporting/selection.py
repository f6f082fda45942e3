"""Chooses the methods that get a curve, since a plot with all of them cannot be read."""

from collections.abc import Collection, Sequence
from statistics import fmean

from ..scoring.tables import Row

_ALL_UP_TO = 8  # so many curves can still be told apart


def drawn_methods(rows: Sequence[Row], baselines: Collection[str]) -> set[str]:
    """All if they are few. Otherwise all but the `baselines`, and a few of those.

    The few are the best and the worst by mean reward, which have the others between them, the one
    that the differences are from, and any that saw the true channel.
    """
    names = list(dict.fromkeys(row["method"] for row in rows))
    if len(names) <= _ALL_UP_TO:
        return set(names)
    kept = {name for name in names if name not in baselines}
    kept |= {row["method"] for row in rows if row["sees_true_channel"]}
    by_reward = sorted(
        (name for name in names if name not in kept),
        key=lambda name: fmean(row["reward"] for row in rows if row["method"] == name),
    )
    paired_with = {row["baseline"] for row in rows if row["baseline"]}
    return kept | paired_with | {*by_reward[:1], *by_reward[-1:]}
