# SPDX-License-Identifier: Apache-2.0
"""An error state made of named blocks that can come and go, and its covariance."""

import copy
from collections.abc import Collection, Mapping
from typing import Any, TypeAlias

import numpy as np

from lqlc_ros.geometry.rotations import rotation_matrix
from lqlc_ros.gnss.constants import Array

Key: TypeAlias = str | tuple[str, ...]  # a block, or several that lie side by side
# By `Key`: shape (rows, size of the block's error), or one number for all.
Jacobian: TypeAlias = Mapping[Any, Array | float]


class State:
    """An estimate, and the covariance of its error.

    A vector's error adds to it. A rotation's error is a rotation vector, which turns it further.

    Attributes:
        blocks: Where each block's error lies in the error vector.
        labels: What the owners of blocks say of them. Like `blocks`, it is replaced on a change.
        transition: The Jacobian of the error by the last step's, which the smoother needs.
    """

    def __init__(self) -> None:
        """Start with no blocks."""
        self.blocks: Mapping[str, slice] = {}
        self.labels: Mapping[str, Any] = {}
        self.covariance: Array = np.zeros((0, 0))
        self.transition: Array = np.zeros((0, 0))
        self._vector: Array = np.zeros(0)
        self._rotations: Mapping[Key, Array] = {}
        self._process: Array = np.zeros((0, 2))  # each element's variance and decay per second

    def __contains__(self, name: str) -> bool:
        """Tell whether there is such a block."""
        return name in self.blocks

    def __getitem__(self, key: Key) -> Array:
        """A block's estimate: a vector, or a rotation matrix."""
        return self._rotations[key] if key in self._rotations else self._vector[self.at(key)]

    def at(self, key: Key) -> slice:
        """The place of a block's error."""
        if isinstance(key, str):
            return self.blocks[key]
        return slice(self.blocks[key[0]].start, self.blocks[key[-1]].stop)

    def covariance_of(self, key: Key) -> Array:
        """A block's covariance, as a view."""
        at = self.at(key)
        return self.covariance[at, at]

    def label(self, name: str, label: Any) -> None:
        """Keep a record beside the blocks, for whoever reads this step later."""
        self.labels = {**self.labels, name: label}

    def add(self, name: str, value: Array, sigma: Array | float, walk: Array | float = 0.0) -> None:
        """Start a block, or start it afresh, independent of the others. See `set_process`."""
        is_rotation = value.ndim == 2
        self.renew(name, np.full(len(value), -1), 0.0 if is_rotation else value, sigma)
        self.set_process(name, walk)
        if is_rotation:
            self._rotations = {**self._rotations, name: value}

    def renew(self, name: str, origin: Array, value: Array | float, sigma: Array | float) -> None:
        """Rebuild a block of numbers, in any size.

        Args:
            name: It is added if need be.
            origin: Where in the old block each element was, or -1 for a new one.
            value: Of the new elements, which are constant and independent.
            sigma: Likewise.
        """
        old = np.arange(len(self._vector))
        at = self.blocks.get(name, slice(len(old), len(old)))
        sizes = {key: x.stop - x.start for key, x in self.blocks.items()} | {name: len(origin)}
        if not len(old):
            self._vector, self._process = np.zeros(1), np.zeros((1, 2))
            self.covariance, self.transition = np.zeros((1, 1)), np.zeros((1, 0))
        self._take(np.concatenate([old[: at.start], at.start + origin, old[at.stop :]]), sizes)
        new = at.start + np.flatnonzero(origin < 0)
        self.covariance[new] = self.covariance[:, new] = self.transition[new] = 0.0
        self._vector[new], self.covariance[new, new], self._process[new] = value, sigma**2, 0.0

    def drop(self, *names: str) -> None:
        """Remove any of these blocks that there are. The others keep what they have taught."""
        if not self.blocks.keys().isdisjoint(names):
            kept = {key: at for key, at in self.blocks.items() if key not in names}
            index = np.array([n for at in kept.values() for n in range(at.start, at.stop)], int)
            self._take(index, {key: at.stop - at.start for key, at in kept.items()})
            self.labels = {key: x for key, x in self.labels.items() if key not in names}
            self._rotations = {key: x for key, x in self._rotations.items() if key in kept}

    def adopt(self, other: 'State', names: tuple[str, ...]) -> None:
        """Copy blocks that lie side by side in another state. They are independent of the rest."""
        self.drop(*names)
        for name in names:
            self.add(name, other[name], 0.0)
        self.covariance_of(names)[:] = other.covariance_of(names)
        self._process[self.at(names)] = other._process[other.at(names)]  # noqa: SLF001

    def marginal(self, names: Collection[str]) -> 'State':
        """A copy with only these blocks."""
        state = copy.copy(self)
        state.drop(*(name for name in self.blocks if name not in names))
        return state

    def _take(self, index: Array, sizes: Mapping[str, int]) -> None:
        self._vector, self.transition = self._vector[index], self.transition[index]
        self._process = self._process.take(index, axis=0)
        self.covariance = self.covariance.take(index, axis=0).take(index, axis=1)
        stop = 0
        self.blocks = {name: slice(stop, stop := stop + size) for name, size in sizes.items()}

    def set_process(self, name: str, walk: Array | float, time_constant_s: float = np.inf) -> None:
        """Let a block wander by `walk` per root second, as a Gauss-Markov process."""
        process = self._process[self.blocks[name]]
        process[:, 0], process[:, 1] = walk**2, 1 / time_constant_s

    def gauss_markov(self, name: str, sigma: Array, time_constant_s: float) -> None:
        """Keep a block that wanders about zero by `sigma`. It is added if need be."""
        if name not in self:
            self.add(name, np.zeros(len(sigma)), sigma)
        self.set_process(name, sigma * (2 / time_constant_s) ** 0.5, time_constant_s)

    def begin_step(self, dt_s: float) -> None:
        """Let time pass, under each block's own process. Earlier copies stay as they were."""
        variance, faded = dt_s * self._process.T
        kept, self._process = np.exp(-faded), self._process.copy()
        self._vector, self.transition = self._vector * kept, np.diag(kept)
        self.covariance = self.covariance * kept * kept[:, None] + np.diag(variance / (1 + faded))

    def move(self, key: Key, value: Array, jacobian: Jacobian, noise: Array | float) -> None:
        """Propagate a block to a value that depends on other blocks, as a part of this step."""
        at = self.at(key)
        self._set(key, value)
        self._transform(at, self.dense(jacobian, np.zeros((at.stop - at.start, len(self._vector)))))
        self.covariance[at, at] += noise

    def move_together(self, values: Mapping[str, Array], jacobian: Jacobian, noise: Array) -> None:
        """Do as `move` for blocks that share their noise. The rows are in the order of `values`."""
        at = np.r_[tuple(self.blocks[name] for name in values)]
        for name, value in values.items():
            self._set(name, value)
        self._transform(at, self.dense(jacobian, np.zeros((len(at), len(self._vector)))))
        self.covariance[at[:, None], at] += noise

    def _set(self, key: Key, value: Array) -> None:
        if key in self._rotations:
            self._rotations = {**self._rotations, key: value}
        else:
            self._vector[self.at(key)] = value

    def _transform(self, at: slice | Array, rows: Array) -> None:
        self.transition[at] = rows.dot(self.transition)
        self.covariance[at] = rows.dot(self.covariance)
        self.covariance[:, at] = self.covariance.dot(rows.T)

    def correct(self, error: Array) -> None:
        """Take an estimate of the error into the blocks."""
        self._vector = self._vector + error
        self._rotations = {
            name: rotation_matrix(error[self.at(name)]) @ rotation
            for name, rotation in self._rotations.items()
        }

    def predicted_covariance(self, jacobian: Jacobian, count: int) -> Array:
        """That of some rows' predictions, without the measurements' own noise."""
        rows = self.dense(jacobian, np.zeros((count, len(self._vector))))
        return rows @ self.covariance @ rows.T

    def dense(self, jacobian: Jacobian, zeros: Array) -> Array:
        """Lay a Jacobian out in rows over the whole error vector."""
        for key, values in jacobian.items():
            zeros[:, self.at(key)] = values
        return zeros
