"""Several platforms over the same users: who serves whom, and how their links fit together.

One platform's links to all users are simulated as an environment of their own. So an array *by
link* is [platform × environment, user, ...], with the first platform's environments first. An array
*by user* is [environment, user, ...].
"""

from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..support.arrays import Complexes, Floats, Ints
from .knowledge import Estimate, Knowledge, Truth

Rows = NDArray[Any]
_Fields = TypeVar("_Fields", Estimate, Knowledge, Truth)
# With nulling, what another platform's user counts for, where one of a platform's own has 1.
PROTECTION = 0.2


class Fleet:
    """One platform, whose arrays by link are those by user. `Platforms` is the general case."""

    size = 1

    def own(self, by_link: Rows) -> Rows:
        """By user: the value of the link from each user's own platform."""
        return by_link

    def own_fields(self, by_link: _Fields) -> _Fields:
        """`own`, of each field."""
        return by_link

    def to_all(self, by_user: Rows) -> Rows:
        """By link: every platform gets the same values."""
        return by_user

    def to_owners(self, by_user: Rows) -> Rows:
        """By link, for values [environment, user]: a platform has 0 for the others' users."""
        return by_user

    def total(self, by_link: Rows) -> Rows:
        """By user: the sum over the platforms."""
        return by_link

    def each(self, by_link: Rows) -> list[Rows]:
        """Each platform's part: [environment, user, ...]."""
        return [by_link]

    def shown(self, by_link: Rows) -> Rows:
        """For a user's code: [environment, platform, user, ...], if there are several."""
        return by_link

    def emphasis(self, served: Rows) -> Rows:
        """By link: how much a platform's nulls weigh each user, given who is `served`."""
        return served

    def reach(self, gram: Complexes, gain: Floats) -> Floats:
        """[environment, k, j]: beam j's amplitude at user k, over that of the user's own beam.

        It is that of matched beams, from the directions' inner products and the gains by link.
        """
        return np.abs(gram)

    def closeness(self, gram: Complexes, gain: Floats) -> Floats:
        """[environment, K, K]: the larger `reach` of two users."""
        return self.reach(gram, gain)


class Platforms(Fleet):
    """Two or more, in one batch of episodes.

    Attributes:
        serving: [environment, user], each user's platform.
        owns: by link, whether the platform serves the user.
        apart: [environment, K, K], whether two users have different platforms.
    """

    def __init__(self, size: int, serving: Ints) -> None:
        self.size, self.serving = size, serving
        num_envs, users = serving.shape
        self.owns = (serving == np.arange(size)[:, None, None]).reshape(-1, users)
        self.apart = serving[:, :, None] != serving[:, None, :]
        self._own_links = serving * num_envs + np.arange(num_envs)[:, None], np.arange(users)

    @classmethod
    def by_gain(cls, size: int, gain: Floats) -> Self:
        """Each user joins the platform with the highest mean `gain`, which is by link."""
        return cls(size, gain.reshape(size, -1, gain.shape[-1]).argmax(0))

    def own(self, by_link: Rows) -> Rows:
        return by_link[self._own_links]

    def own_fields(self, by_link: _Fields) -> _Fields:
        return type(by_link)(*map(self.own, by_link))

    def to_all(self, by_user: Rows) -> Rows:
        return np.concatenate([by_user] * self.size)

    def to_owners(self, by_user: Rows) -> Rows:
        return self.to_all(by_user) * self.owns

    def total(self, by_link: Rows) -> Rows:
        return self.shown(by_link).sum(1)

    def each(self, by_link: Rows) -> list[Rows]:
        return np.split(by_link, self.size)

    def shown(self, by_link: Rows) -> Rows:
        return by_link.reshape(self.size, -1, *by_link.shape[1:]).swapaxes(0, 1)

    def emphasis(self, served: Rows) -> Rows:
        # A platform cannot know whom the others serve in this slot, so it protects all.
        return np.where(self.owns, self.to_all(served), PROTECTION)

    def by_beam(self, table: Rows) -> Rows:
        """[environment, k, j], of a `table` by link: column j is that of beam j's platform."""
        return self.own(table.mT).mT

    def reach(self, gram: Complexes, gain: Floats) -> Floats:
        relative = np.sqrt(gain / self.to_all(self.own(gain)), dtype=np.float32)
        return self.by_beam(np.abs(gram) * relative[..., None])

    def closeness(self, gram: Complexes, gain: Floats) -> Floats:
        reach = self.reach(gram, gain)
        return np.maximum(reach, reach.mT)


ONE_PLATFORM = Fleet()
