"""A stage's inner iteration: ZONE-M or ZONE-S, unchanged, in the stage's variables."""

import math
from abc import ABC, abstractmethod

import numpy as np

from ...arrays import Array
from ...errors import Halt
from ...methods import zone_s
from ...methods.penalty import Penalty
from ...methods.prox import Term
from ...methods.zone_m import ZoneM
from ...oracles.oracle import Oracle
from ..crew import Crew
from ..mesh import MeshView
from ..monitor import MeshMonitor, Monitor, StarMonitor
from ..star import StarView
from .agents import StageAgents
from .model import Model, Step


class Rounds(ABC):
    """Rank 0 calls these within a session."""

    monitor: Monitor
    rho = math.nan

    def __init__(self, crew: Crew, agents: StageAgents) -> None:
        self.crew = crew
        self.plan = crew.plan
        self.agents = agents

    @abstractmethod
    def count(self, passes: int) -> int:
        """The rounds in which each agent makes about `passes` estimates."""

    @abstractmethod
    def pull(self, model: Model, step: Step) -> Array:
        """The gradient at x that the agents share, in the stage's variables."""

    @abstractmethod
    def run(self, model: Model, step: Step, first: int, count: int) -> Array:
        """Runs iterations `first` and on, and returns where they ended, in x."""

    @abstractmethod
    def note(self, iteration: int, x: Array, value: float) -> None:
        """On every rank: a row in which all agents stand at x."""

    def close(self) -> None:  # noqa: B027
        """Frees what the rounds hold of MPI."""


class MeshRounds(Rounds):
    monitor: MeshMonitor

    def __init__(self, crew: Crew, agents: StageAgents) -> None:
        super().__init__(crew, agents)
        assert self.plan.graph is not None
        self.monitor = MeshMonitor(crew)
        self._view = MeshView(crew, agents)
        self._view.bounds = None  # the stage's variables have no box; `at` keeps the probes inside
        self.rho = 1 / (self.plan.agents * self.plan.graph.mean_degree)  # k·L/d̄ with k = 1, L = 1/N
        crew.learn(self._run)

    def count(self, passes: int) -> int:
        return passes

    def pull(self, model: Model, step: Step) -> Array:
        """It includes the push of the bounds, so that the model's minimiser is a free one."""
        return -step.metric.coordinates(step.y - model.x)

    def run(self, model: Model, step: Step, first: int, count: int) -> Array:
        w = self.crew.tell(self._run, (first, count)) / self.plan.agents
        return self._inside(model.x + step.metric.step(w))

    def note(self, iteration: int, x: Array, value: float) -> None:
        self.monitor.note(iteration, np.tile(x, (len(self.crew.oracles), 1)), value)

    def close(self) -> None:
        self._view.exchange.close()

    def _inside(self, points: Array) -> Array:
        return points if self.plan.bounds is None else self.plan.bounds.clip(points)

    def _run(self, span: Array) -> Array:
        view, method, penalty = self._view, ZoneM(), Penalty(self.rho)
        first, count = map(int, span)
        state, exchanges = method.start(np.zeros_like(view.last_gradient)), view.exchange.count + count
        with self.crew.guard():
            for number in range(1, count + 1):
                view.begin(number, penalty)
                state = method.step(state, view)
                if np.isnan(state.z).any():
                    raise Halt("neighbour")
                if number < count and self.monitor.is_due(first + number - 1):
                    points = [self.agents.x + self.agents.metric.step(w) for w in state.z]
                    self.monitor.note(first + number - 1, self._inside(np.array(points)))
        view.exchange.pad(exchanges)

        def own(row: int, oracle: Oracle) -> Array:
            return state.z[row]

        return self.crew.answer(self.plan.dim, own)


class StarRounds(Rounds):
    monitor: StarMonitor

    def __init__(self, crew: Crew, agents: StageAgents, term: Term | None) -> None:
        super().__init__(crew, agents)
        self.monitor = StarMonitor(crew, term)
        self.view = StarView(crew, agents, self._prox)
        self.shares = np.full(self.plan.agents, 1 / self.plan.agents)

    def count(self, passes: int) -> int:
        if self.view.active == self.plan.agents:  # nothing is left to chance, so full steps arrive at once
            return 2
        return math.ceil(passes * self.plan.agents / self.view.active)

    def pull(self, model: Model, step: Step) -> Array:
        return step.metric.gradient_in(model.gradient)

    def run(self, model: Model, step: Step, first: int, count: int) -> Array:
        view, agents = self.view, self.plan.agents
        self._model, self._step, self._point = model, step, model.x
        roots = np.sqrt(np.minimum(self.crew.tell(self.agents.own_curvature)[:, 0], 1.0) + 1 / agents)
        self.shares = roots / roots.sum()
        view.set_shares(self.shares)
        # A full step when all agents work, and a cautious one when the rarest pick stands for many.
        self.rho = (1 + 2 * (1 / view.chance.min() - 1) / agents * view.active) / agents
        pull = self.pull(model, step)
        state = zone_s.State(np.zeros_like(pull), np.tile(-pull / agents, (agents, 1)), -pull)
        for iteration in range(first, first + count):
            view.begin(iteration, self.rho)
            state = zone_s.ZoneS().step(state, view)
            if iteration < first + count - 1 and self.monitor.is_due(iteration):
                self.monitor.note(iteration, self._point, model.assessment.survey.value, view.selected)
        return self._point

    def note(self, iteration: int, x: Array, value: float) -> None:
        if self.crew.world.leads:
            self.monitor.note(iteration, x, value, self.view.selected)

    def _prox(self, w: Array, tau: float) -> Array:
        self._point = self._step.prox(w, tau)
        return self._step.metric.coordinates(self._point - self._model.x)
