"""Finds the channel among a file's arrays, and the values that were saved beside it."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ...errors import HapsError
from .containers import arrays_in
from .stored import Place, Stored, from_axis, from_parts, stacked

_FEWEST_AXES = 3  # an array with fewer is taken for the channel only if there is no other
_SIONNA_AXES = (6, 7)
_MAX_LISTED = 8
_AS_STRUCT = "struct('coeff', {c.coeff})"
# How a real part is named, and then its imaginary part. The last is `numpy.savez(file, *pair)`.
_PART_NAMES = (
    ("(.*?)[_-]?real", "(.*?)[_-]?imag(?:inary)?"),
    ("(.*?)[_-]?re", "(.*?)[_-]?im"),
    ("real[_-]?(.*)", "imag[_-]?(.*)"),
    ("re[_-]?(.*)", "im[_-]?(.*)"),
    ("(.*?)[_-]?r", "(.*?)[_-]?i"),
    ("(arr)_0", "(arr)_1"),
)


class Name(NamedTuple):
    """The places in cells come last, so `c(2).coeff` and `c.coeff{2}` are both c/coeff/2."""

    words: tuple[str, ...]
    numbers: tuple[int, ...] = ()

    @classmethod
    def of(cls, place: Place) -> "Name":
        """The name of the array at `place`."""
        words = tuple(step for step in place if isinstance(step, str))
        return cls(words, tuple(step for step in place if isinstance(step, int)))

    @classmethod
    def as_typed(cls, text: str) -> "Name":
        """The name that a user wrote, with slashes or as in MATLAB."""
        parts = re.findall(r"[^/.(){}]+", text)
        return cls.of(tuple(int(part) if part.isdecimal() else part for part in parts))

    def __str__(self) -> str:
        return "/".join(map(str, self.words + self.numbers))


class Choice(NamedTuple):
    """An array that could be the channel, and any doubt that the user must settle."""

    name: Name
    array: Stored
    note: str = ""  # how it was put together
    is_sure: bool = True  # that it was put together rightly
    doubt: str = ""  # that another array may be meant


def _listed(names: Iterable[Name]) -> str:
    texts = list(map(str, names))
    if len(texts) > _MAX_LISTED:
        texts[_MAX_LISTED:] = ["..."]
    return ", ".join(texts) or "nothing"


def _could_be_a_user(member: Stored) -> bool:
    """MATLAB saves the zeros of a blocked user as real numbers."""
    return member.kind == "complex" or (member.kind == "real" and not member.whole().any())


def _list_of(member: Name) -> Name:
    return member._replace(numbers=member.numbers[:-1])


def _lists(channels: dict[Name, Choice], arrays: dict[Name, Stored]) -> dict[Name, Choice]:
    """Each cell or struct array of `arrays` whose members are all channels, as one array."""
    members: dict[Name, list[Stored]] = {
        _list_of(name): []
        for name, choice in channels.items()
        if name.numbers and 0 not in choice.array.shape
    }
    for name, array in arrays.items():
        if name.numbers and _list_of(name) in members:
            members[_list_of(name)].append(array)
    return {
        name: Choice(name, stacked(found))
        for name, found in members.items()
        if len(found) > 1 and all(map(_could_be_a_user, found))
    }


def _outside_lists(choices: dict[Name, Choice]) -> list[Choice]:
    return [choices[name] for name in choices if not (name.numbers and _list_of(name) in choices)]


def _large(choices: list[Choice]) -> list[Choice]:
    return [choice for choice in choices if len(choice.array.shape) >= _FEWEST_AXES]


def _names(choices: list[Choice]) -> str:
    return _listed(choice.name for choice in choices)


def _are_numbered(choices: list[Choice]) -> bool:
    """Whether the names differ only in a number, as when a tool saves each user by itself."""
    names = {"/".join(choice.name.words) for choice in choices}
    return len(names) > 1 and len({re.sub(r"\d+", "0", name) for name in names}) == 1


def _doubted(choice: Choice, others: list[Choice]) -> Choice:
    doubt = f"the channel could be {_names([choice, *others])}; choose one with trace_key"
    return choice._replace(doubt=doubt) if others else choice


class Contents:
    """The arrays of one file, and the complex ones that can be put together from them."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._arrays = {Name.of(place): array for place, array in arrays_in(path).items()}
        own = {
            name: Choice(name, array)
            for name, array in self._arrays.items()
            if array.kind == "complex"
        }
        self._complex = own | _lists(own, self._arrays)
        real = {name: array for name, array in self._arrays.items() if array.kind == "real"}
        pairs = self._pairs(real)
        self._paired = pairs | _lists(pairs, {name: pair.array for name, pair in pairs.items()})
        self._on_axes = {choice.name: choice for choice in map(self._on_an_axis, real) if choice}

    def _pairs(self, real: dict[Name, Stored]) -> dict[Name, Choice]:
        """The complex arrays that were saved as two real ones."""
        joined = {}
        for patterns in _PART_NAMES:
            pairs: dict[Name, dict[int, Name]] = defaultdict(dict)
            for name in real:
                for part, pattern in enumerate(patterns):
                    found = re.fullmatch(pattern, name.words[-1], re.IGNORECASE)
                    if found:
                        words = (*name.words[:-1], *filter(None, found.groups())) or ("channel",)
                        pairs[Name(words, name.numbers)][part] = name
            for name, pair in pairs.items():
                if len(pair) == 2 and real[pair[0]].shape == real[pair[1]].shape:
                    joined[name] = self._of_two(name, pair[0], pair[1])
        return joined

    def _of_two(self, name: Name, real: Name, imag: Name) -> Choice:
        note = f"{real} and {imag} are taken as real and imaginary parts"
        array = from_parts(self._arrays[real], self._arrays[imag])
        return Choice(name, array, note, is_sure=name.words != ("arr",))

    def _on_an_axis(self, name: Name) -> Choice | None:
        shape = self._arrays[name].shape
        if len(shape) <= _FEWEST_AXES or 2 not in (shape[0], shape[-1]):
            return None
        is_first = shape[0] == 2
        note = f"its {'first' if is_first else 'last'} axis is taken as real and imaginary parts"
        is_sionnas = is_first and len(shape) - 1 in _SIONNA_AXES
        array = from_axis(self._arrays[name], is_first)
        return Choice(name, array, note, is_sure=is_sionnas)

    def channel(self, key: str | None) -> Choice:
        """The array that `key` names, or the one named `channel`, or the only likely one."""
        if key:
            return self._by_key(key)
        own = _outside_lists(self._complex)
        paired = [pair for pair in _outside_lists(self._paired) if pair.name not in self._complex]
        # The delays of two paths have an axis of 2 as well, but fewer axes than their channel.
        split = list(self._on_axes.values())
        most_axes = max((len(choice.array.shape) for choice in split), default=0)
        on_axes = [choice for choice in split if len(choice.array.shape) == most_axes]
        every = [*own, *paired, *split]
        named = [choice for choice in every if choice.name.words[-1] == "channel"]
        if named:
            return self._only(named)
        for name, array in self._arrays.items():
            if name.words[-1] == "channel" and (len(array.shape) >= _FEWEST_AXES or not every):
                raise self._not_complex(name)
        if not every:
            raise HapsError(
                f"trace {self._path} has no complex array, only {_listed(self._arrays)}; name two "
                "real ones as trace_key = 'REAL,IMAG'. Pickles and MATLAB objects are not read, "
                f"so save a list as numpy.stack(list), and QuaDRiGa's channels c as {_AS_STRUCT}"
            )
        choice = self._only(_large(own) or _large(paired) or on_axes or every)
        return _doubted(choice, _large(paired)) if _large(own) else choice

    def _by_key(self, key: str) -> Choice:
        if "," in key:
            real, imag = (self._find(part.strip(), self._arrays) for part in key.split(",", 1))
            first, second = self._arrays[real], self._arrays[imag]
            if {first.kind, second.kind} != {"real"} or first.shape != second.shape:
                raise HapsError(f"trace {self._path}: {key} must be real arrays of one shape")
            return self._of_two(real, real, imag)._replace(is_sure=True)
        choices = self._on_axes | self._paired | self._complex
        name = self._find(key, choices | self._arrays)
        if name not in choices:
            raise self._not_complex(name)
        return choices[name]._replace(is_sure=True)

    def _find(self, key: str, names: Iterable[Name]) -> Name:
        """`key` may leave out the first groups, and may be written as in MATLAB."""
        known = {name: Name.as_typed(str(name)) for name in names}
        words, numbers = Name.as_typed(key)
        ending = [name for name, typed in known.items() if typed.words[-len(words) :] == words]
        without_ones = tuple(number for number in numbers if number != 1)
        found = (
            [name for name in known if str(name) == key.lstrip("/")]
            or [name for name in ending if known[name].numbers == numbers]
            # A cell with one member has no numbers.
            or [name for name in ending if known[name].numbers == without_ones]
        )
        if len(found) != 1:
            valid = _listed(found or known)
            raise HapsError(f"trace {self._path}: trace_key = {key!r} must name one of {valid}")
        return found[0]

    def _only(self, found: list[Choice]) -> Choice:
        """The one candidate, or the one that lies in no group, struct or cell."""
        outer = [
            choice
            for choice in found
            if len(choice.name.words) + len(choice.name.numbers) == 1 and not choice.array.is_list
        ]
        if len(found) > 1 and len(outer) != 1:
            remedy = "choose one with trace_key"
            if _are_numbered(found):
                remedy += (
                    ", or to play them together, save them as one array: numpy.stack in Python, "
                    f"and {_AS_STRUCT} for QuaDRiGa's channels c"
                )
            raise HapsError(
                f"trace {self._path} has several candidates ({_names(found)}); {remedy}"
            )
        choice = (outer or found)[0]
        return _doubted(choice, [other for other in found if other is not choice])

    def _not_complex(self, name: Name) -> HapsError:
        return HapsError(f"trace {self._path}: {name} must be an array of complex numbers")

    def beside(self, channel: Name, word: str) -> Stored | None:
        """The array called `word` in the channel's own group, or in the nearest one above it."""
        for depth in range(len(channel.words), -1, -1):
            words = (*channel.words[:depth], word)
            # A list's first member speaks for all.
            for numbers in (channel.numbers, (*channel.numbers, 1), channel.numbers[:-1], ()):
                if Name(words, numbers) in self._arrays:
                    return self._arrays[Name(words, numbers)]
        return None

    def slot_ms(self, channel: Name) -> float | None:
        """From `sample_rate_hz`: beside the channel, or else in a group that has no channel."""
        taken = {name.words[:-1] for name in self._complex | self._paired | self._on_axes}
        elsewhere = [
            array
            for name, array in self._arrays.items()
            if name.words[-1] == "sample_rate_hz" and name.words[:-1] not in taken
        ]
        rate = self.beside(channel, "sample_rate_hz")
        if rate is None and len(elsewhere) != 1:
            return None
        rate = rate or elsewhere[0]
        is_number = rate.kind == "real" and math.prod(rate.shape) == 1
        rate_hz = float(rate.whole().item()) if is_number else math.nan
        if not 0 < rate_hz < math.inf:
            raise HapsError(f"trace {self._path}: sample_rate_hz must be one positive number")
        return 1e3 / rate_hz
