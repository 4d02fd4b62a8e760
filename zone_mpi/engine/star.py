"""The network that a star method sees: the controller's picks, requests and prox."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..arrays import Array, Indices, Purpose, stream
from ..errors import Halt
from ..methods.picks import draw_agents, inclusion_chances
from ..network.channels import pack
from ..network.world import Tag
from .crew import Crew
from .gradients import Gradients


class StarView:
    """Implements `zone_mpi.Star` on rank 0, and answers its requests on the other ranks."""

    def __init__(self, crew: Crew, gradients: Gradients, prox: Callable[[Array, float], Array]) -> None:
        self._crew = crew
        self._plan = plan = crew.plan
        self._gradients = gradients
        self._first_agent = crew.oracles[0].agent if crew.oracles else 0
        self._request = crew.learn(self._serve)
        self.prox = prox
        self.agents = plan.agents
        self.active = plan.settings.active or 1
        self.iteration = 0
        self.rho = 0.0
        self.picks = stream(plan.seed, Purpose.PICKS)
        self.selected: list[int] = []
        held = plan.agents if crew.world.leads else 0
        self.last_value = np.zeros(held)
        self.last_gradient = np.full((held, plan.dim), np.nan)
        self.set_shares(None)
        crew.world.patience = 2e-4  # most ranks wait most of the time, and must leave the cores free

    def set_shares(self, shares: Array | None) -> None:
        self.chance = inclusion_chances(np.ones(self.agents) if shares is None else shares, self.active)
        self._cumulative = np.cumsum(self.chance)

    def begin(self, iteration: int, rho: float) -> None:
        self.iteration, self.rho, self.selected = iteration, rho, []

    def pick(self) -> Indices:
        if self.active > 1:
            return draw_agents(self.picks, self.chance, self.active)
        return np.minimum(self._cumulative.searchsorted([self.picks.random()], side="right"), self.agents - 1)

    def gradients(self, agents: Indices, x: Array) -> Array:
        world, dim, agents = self._crew.world, self._plan.dim, np.asarray(agents)
        hosts = self._plan.hosts[agents]
        broadcast = self._plan.settings.protocol == "broadcast"
        requests: dict[int, list[Any]] = {
            rank: [(self.iteration, self.rho), agents[hosts == rank], x]
            for rank in (range(world.size) if broadcast else sorted(set(hosts.tolist())))
        }
        shipped = 0
        if broadcast and self._gradients.estimator.kind != "coordinate":
            for agent, rank in zip(agents.tolist(), hosts.tolist(), strict=True):
                requests[rank].append(np.concatenate(list(self._draw(agent, self.iteration))))
                shipped += self._gradients.estimator.count
        vectors = (self.agents if broadcast else len(agents)) + shipped + len(agents)
        world.ledger.agents["method"].add(vectors, vectors * 8 * dim)
        world.ledger.agents["monitor"].add(0, 16 * len(agents))  # the value and count on each reply

        world.finish([world.post(pack(self._request, requests[r]), r, Tag.ORDER, "method") for r in requests if r])
        replies = np.empty((len(agents), dim + 2))
        for rank in sorted(set(hosts.tolist())):
            reply = world.receive(rank, Tag.REPLY) if rank else self._work(*requests[0])
            replies[hosts == rank] = reply.reshape(-1, dim + 2)
        if replies[:, -1].min() < 0:
            raise Halt("neighbour")
        self._crew.known_evaluations += int(replies[:, -1].sum())
        self.selected += agents.tolist()
        self.last_value[agents] = replies[:, -2]
        self.last_gradient[agents] = replies[:, :dim]
        return replies[:, :dim]

    def _draw(self, agent: int, iteration: int) -> Iterable[Array]:
        """Either side can draw these, so both protocols give the same iterates."""
        return self._gradients.estimator.draw(stream(self._plan.seed, Purpose.DIRECTIONS, agent, iteration))

    def _serve(self, round_: Array, agents: Array, x: Array, *directions: Array) -> None:
        if len(agents):
            world = self._crew.world
            world.finish([world.post(self._work(round_, agents, x, *directions), 0, Tag.REPLY, "method")])

    def _work(self, round_: Array, agents: Array, x: Array, *directions: Array) -> Array:
        """For each agent: its estimate, a value near x, and its evaluations, or -1 after a halt."""
        replies = np.full((len(agents), len(x) + 2), -1.0)
        estimator = self._gradients.estimator
        with self._crew.guard():
            for index, agent in enumerate(map(int, agents)):
                row = agent - self._first_agent
                oracle = self._crew.oracles[row]
                before = oracle.evaluations
                chunks = estimator.split(directions[index]) if directions else self._draw(agent, int(round_[0]))
                replies[index, :-2] = self._gradients.at(row, x, chunks, float(round_[1]))
                replies[index, -2:] = oracle.latest_mean(), oracle.evaluations - before
        return replies
