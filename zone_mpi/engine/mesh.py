"""The network that a mesh method sees."""

import numpy as np

from ..arrays import Array
from ..errors import Halt
from ..methods.penalty import Penalty
from ..network.exchange import Exchange
from .crew import Crew
from .gradients import Gradients


class MeshView:
    """Implements `zone_mpi.Mesh` for one rank's agents."""

    def __init__(self, crew: Crew, gradients: Gradients) -> None:
        plan = crew.plan
        assert plan.graph is not None
        self.exchange = Exchange(crew.world, plan.graph, plan.hosts, plan.dim)
        self.send, self.receive, self.mix = self.exchange.send, self.exchange.receive, self.exchange.mix
        self.degree = plan.graph.degrees[plan.hosts == crew.world.rank, None].astype(float)
        self.iteration = 0
        self.rho = self.previous_rho = 0.0
        self.last_gradient: Array = np.zeros((len(crew.oracles), plan.dim))
        self.bounds = plan.bounds
        self._gradients = gradients
        self._streams = [oracle.rng for oracle in crew.oracles]

    def begin(self, iteration: int, penalty: Penalty) -> None:
        self.iteration = iteration
        self.rho = self.previous_rho = penalty.at(iteration)
        if penalty.grows and iteration > 1:
            self.previous_rho = penalty.at(iteration - 1)

    def gradient(self, z: Array) -> Array:
        at, draw = self._gradients.at, self._gradients.estimator.draw
        gradient = self.last_gradient = np.empty(z.shape)
        for row, rng in enumerate(self._streams):
            gradient[row] = at(row, z[row], draw(rng), self.rho)
        return gradient

    def project(self, z: Array) -> Array:
        return z if self.bounds is None else self.bounds.clip(z)


def check_within(points: Array, reach: float, iteration: int) -> None:
    """Halts the run as diverged. The cheap test comes first; the exact one ignores placement."""
    if not np.vdot(points, points) < reach * reach and not np.abs(points).max() < reach:
        raise Halt("diverged", iteration)
