"""The error for faults that the user can mend."""

from collections.abc import Iterable
from difflib import get_close_matches


class HapsError(ValueError):
    """Bad input or a refused request. The message is one line that names the cause."""


class UnknownArgumentError(HapsError, TypeError):
    """Libraries probe an environment with keywords, and look for Python's own error."""


class NotResetError(HapsError, AttributeError):
    """Something was asked for that only an episode has. `hasattr` takes it for a plain no."""

    def __init__(self, message: str = "call reset() first") -> None:
        super().__init__(message)


def one_platform_only(what: str, remedy: str) -> HapsError:
    """The error of a part that does not support several platforms."""
    return HapsError(f"{what} does not support several platforms: {remedy}")


def unknown_name(kind: str, name: object, valid: Iterable[str]) -> HapsError:
    """An error that offers the nearest valid name, or all of them if they are few."""
    names = list(valid)
    nearest = get_close_matches(str(name), names, n=1, cutoff=0.6 if len(names) <= 15 else 0.0)
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(names)}"
    return HapsError(f"unknown {kind} {name!r}; {hint}")


def missing_extra(purpose: str, package: str, extra: str) -> HapsError:
    """An error that says which optional extra brings `package`."""
    return HapsError(
        f'{purpose} needs {package}: run pip install ".[{extra}]" in the haps-env clone'
    )


def whole_number(name: str, value: object, lowest: int, highest: int) -> int:
    """`value` as an int, or an error that gives the allowed range."""
    index = getattr(value, "__index__", None)
    if index is None or isinstance(value, bool) or not lowest <= index() <= highest:
        raise HapsError(f"{name} = {value!r}: must be a whole number from {lowest} to {highest}")
    return int(index())


def true_or_false(name: str, value: object) -> bool:
    """`value` as a bool. Anything else is refused, since the text "false" would count as true."""
    if value not in (True, False):
        raise HapsError(f"{name} = {value!r}: must be True or False")
    return bool(value)
