"""The directions along which each estimator takes differences."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array


class Family(NamedTuple):
    """`draw(rng, first, count, dim)` gives directions `first` to `first + count` of one estimate.

    E[uuᵀ] is the identity, or the identity over M where the directions have `unit` length.
    """

    draw: Callable[[np.random.Generator, int, int, int], Array]
    unit: bool
    sides: int


def _gaussian(rng: np.random.Generator, first: int, count: int, dim: int) -> Array:
    return rng.standard_normal((count, dim))


def _sphere(rng: np.random.Generator, first: int, count: int, dim: int) -> Array:
    directions = rng.standard_normal((count, dim))
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def _orthogonal(rng: np.random.Generator, first: int, count: int, dim: int) -> Array:
    """Random orthonormal frames, one after another when there are more directions than variables."""
    frames = []
    for number, width in ((count // dim, dim), (1, count % dim)):
        if number and width:
            axes, triangle = np.linalg.qr(rng.standard_normal((number, dim, width)))
            signs = np.copysign(1.0, np.diagonal(triangle, axis1=1, axis2=2))  # makes the frame uniform
            frames.append((axes * signs[:, None]).transpose(0, 2, 1).reshape(-1, dim))
    return np.concatenate(frames)


def _signs(rng: np.random.Generator, first: int, count: int, dim: int) -> Array:
    return 2.0 * rng.integers(2, size=(count, dim)) - 1.0


def _axes(rng: np.random.Generator, first: int, count: int, dim: int) -> Array:
    directions, rows = np.zeros((count, dim)), np.arange(count)
    directions[rows, (first + rows) % dim] = 1.0
    return directions


FAMILIES = {
    "gaussian": Family(_gaussian, unit=False, sides=1),
    "sphere": Family(_sphere, unit=True, sides=2),
    "orthogonal": Family(_orthogonal, unit=True, sides=2),
    "spsa": Family(_signs, unit=False, sides=2),
    "coordinate": Family(_axes, unit=True, sides=2),
}
