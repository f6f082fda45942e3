"""The platforms over the same users: who serves whom, and how their links fit together.

One platform's links to all users are simulated as an environment of their own. So an array *by
link* is [platform × environment, user, ...], with the first platform's environments first. An array
*by user* is [environment, user, ...]. One platform is a fleet of one, where the two are the same.
"""

from typing import Self, TypeVar

import numpy as np

from ..compute.arrays import Bools, Complexes, Floats, Ints, Rows
from .knowledge import Estimate, Knowledge, Truth
from .nulling import emphasis

_Fields = TypeVar("_Fields", Estimate, Knowledge, Truth)


class Fleet:
    """The platforms of one batch of episodes.

    Attributes:
        size: how many there are.
        serving: [environment, user], each user's platform.
        owns: by link, whether the platform serves the user.
    """

    def __init__(self, size: int, serving: Ints) -> None:
        self.size, self.serving = size, serving
        num_envs, users = serving.shape
        self.owns = (serving == np.arange(size)[:, None, None]).reshape(-1, users)
        self._own_links = serving * num_envs + np.arange(num_envs)[:, None], np.arange(users)

    @classmethod
    def by_gain(cls, size: int, gain: Floats) -> Self:
        """Each user joins the platform with the highest mean `gain`, which is by link."""
        return cls(size, gain.reshape(size, -1, gain.shape[-1]).argmax(0))

    @property
    def apart(self) -> Bools:
        """[environment, K, K]: whether two users have different platforms."""
        return self.serving[:, :, None] != self.serving[:, None, :]

    def own(self, by_link: Rows) -> Rows:
        """By user: the value of the link from each user's own platform."""
        return by_link if self.size == 1 else by_link[self._own_links]  # which would be a copy

    def own_fields(self, by_link: _Fields) -> _Fields:
        """`own`, of each field."""
        return by_link if self.size == 1 else type(by_link)(*map(self.own, by_link))

    def to_all(self, by_user: Rows) -> Rows:
        """By link: every platform gets the same values."""
        return np.concatenate([by_user] * self.size)

    def to_owners(self, by_user: Rows) -> Rows:
        """By link, for values [environment, user]: a platform has 0 for the others' users."""
        return self.to_all(by_user) * self.owns

    def by_platform(self, by_link: Rows) -> Rows:
        """[platform, environment, user, ...], as the step takes it."""
        return by_link.reshape(self.size, -1, *by_link.shape[1:])

    def total(self, by_link: Rows) -> Rows:
        """By user: the sum over the platforms."""
        return self.by_platform(by_link).sum(0)

    def shown(self, by_link: Rows) -> Rows:
        """For a user's code: [environment, platform, user, ...], if there are several."""
        return by_link if self.size == 1 else self.by_platform(by_link).swapaxes(0, 1)

    def emphasis(self, served: Rows) -> Floats:
        """By link: how much a platform's nulls weigh each user, given who is `served`."""
        return emphasis(self.owns, self.to_all(served))

    def by_beam(self, table: Rows) -> Rows:
        """[environment, k, j], of a `table` by link: column j is that of beam j's platform."""
        return self.own(table.mT).mT

    def reach(self, gram: Complexes, gain: Floats) -> Floats:
        """[environment, k, j]: beam j's amplitude at user k, over that of the user's own beam.

        It is that of matched beams, from the directions' inner products and the gains by link.
        """
        relative = np.sqrt(gain / self.to_all(self.own(gain)), dtype=np.float32)
        return self.by_beam(np.abs(gram) * relative[..., None])

    def closeness(self, reach: Floats) -> Floats:
        """[environment, K, K]: the larger `reach` of two users. On one platform they are equal."""
        return reach if self.size == 1 else np.maximum(reach, reach.mT)


ONE_PLATFORM = Fleet(1, np.zeros((1, 1), int))  # it fits a batch of any size
