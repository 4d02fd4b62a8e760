"""Where the rounds get the agents' gradient estimates."""

import math
from collections.abc import Iterable
from typing import Protocol

from ..arrays import Array
from ..oracles.estimator import Estimator
from ..oracles.oracle import Oracle


class Gradients(Protocol):
    estimator: Estimator

    def at(self, row: int, x: Array, directions: Iterable[Array], rho: float) -> Array:
        """The estimate of this rank's agent `row`. It is always finite."""


class PlainGradients:
    """The estimator as it is. An agent whose every probe fails is drawn back to its last good point."""

    estimator: Estimator

    def __init__(self, oracles: list[Oracle], safe: Array) -> None:
        self.oracles = oracles
        self.safe = safe

    def at(self, row: int, x: Array, directions: Iterable[Array], rho: float) -> Array:
        gradient = self.estimator.estimate(self.oracles[row], x, directions)
        if math.isnan(gradient[0]):
            return rho * (x - self.safe[row])
        self.safe[row] = x
        return gradient
