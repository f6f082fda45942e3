"""Capacity as 3GPP TR 38.838 defines it: the most users at which 90% of them are satisfied."""

from collections import defaultdict
from collections.abc import Sequence

from .tables import Row

SATISFIED_AT_CAPACITY = 0.9


def has_capacity(rows: Sequence[Row], swept: Sequence[str]) -> bool:
    """Whether `rows` hold what a capacity plot needs."""
    return "num_users" in swept and any(row.get("satisfied_share") is not None for row in rows)


def capacity_notes(rows: Sequence[Row], swept: Sequence[str]) -> list[str]:
    """Each method's capacity among the swept numbers of users, at each of the other settings."""
    curves: dict[str, dict[str, dict[int, float]]] = defaultdict(lambda: defaultdict(dict))
    for row in rows:
        if row["satisfied_share"] is not None:
            place = "".join(f" at {name} = {row[name]}" for name in swept if name != "num_users")
            curves[place][row["method"]][row["users"]] = row["satisfied_share"]
    return [
        f"Capacity{place}, the most swept users at which {SATISFIED_AT_CAPACITY:.0%} are "
        f"satisfied: {', '.join(f'{name} {_capacity(methods[name])}' for name in methods)}."
        for place, methods in curves.items()
    ]


def _capacity(shares: dict[int, float]) -> str:
    # A mean of shares that is exactly 90% can come out just below it.
    served = [users for users in shares if round(shares[users], 9) >= SATISFIED_AT_CAPACITY]
    if not served:
        return f"under {min(shares)}"
    return f"{max(served)} or more" if max(served) == max(shares) else str(max(served))
