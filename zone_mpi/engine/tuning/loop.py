"""The tuned loop: one stage between pauses, led by rank 0."""

import math
from typing import Any

import numpy as np

from ...arrays import Array, seek_stream, stream_position
from ...methods.prox import Term
from ..crew import Crew
from ..iterate import Iterate
from ..loop import Arrays, Loop
from .agents import StageAgents
from .geometry import DENSE_LIMIT, Basis
from .rounds import MeshRounds, Rounds, StarRounds
from .stage import Stage
from .state import TunerState
from .surveyor import Surveyor


class TunedLoop(Loop):
    def __init__(self, crew: Crew, term: Term | None) -> None:
        super().__init__(crew)
        self.term = term
        self.agents = StageAgents(crew)
        self.rounds: Rounds = StarRounds(crew, self.agents, term) if self.plan.star else MeshRounds(crew, self.agents)
        self.monitor = self.rounds.monitor
        self.state = TunerState(self.plan.start(0))
        self.iterate = Iterate(self.plan.settings.iterate, self.plan.seed, self.state.x)
        crew.learn(self._settle)

    def prepare(self) -> None:
        def lead() -> None:
            value, random = self.crew.tell(self.agents.check_start).tolist()
            self.state.value = self.state.start_value = value
            self.state.random = random > 0
            self.crew.tell(self._settle, self.state.x, (0, value, 0))

        self.crew.session(lead)
        self.prepared = True

    def advance(self, limit: int) -> None:
        self.crew.session(lambda: self._lead_stage(limit))

    def horizon(self, busiest: int) -> int:
        # Under noise stages grow, and one that cannot be finished would be wasted.
        needed = 16 * self.plan.dim * self.state.samples if self.state.calm and self.state.samples > 1 else 0
        return 2**40 if self.plan.budget - busiest > needed else 0

    def export(self) -> Arrays:
        arrays = {
            **self.state.export(),
            **self.iterate.export("shared"),
            "shared/x": self.state.x,
            "shared/calm": self.state.calm,
            "agent/random": self.agents.random,
        }
        if isinstance(self.rounds, StarRounds):
            view = self.rounds.view
            arrays |= {"leader/picks": stream_position(view.picks), "leader/shares": self.rounds.shares}
            arrays["leader/selected"] = np.array(view.selected, int)
        return arrays | {"leader/rho": self.rounds.rho}

    def restore(self, arrays: Arrays) -> None:
        self.agents.random = arrays["agent/random"]
        self.iterate.restore("shared", arrays)
        self.state = TunerState(arrays["shared/x"], calm=int(arrays["shared/calm"]))
        if self.world.leads:
            self.state, self.rounds.rho = TunerState.restored(arrays), float(arrays["leader/rho"])
            if isinstance(self.rounds, StarRounds):
                seek_stream(self.rounds.view.picks, arrays["leader/picks"])
                self.rounds.shares = arrays["leader/shares"]
                self.rounds.view.selected = arrays["leader/selected"].tolist()

    def note(self, points: Array | None = None) -> None:
        self.rounds.note(self.iteration, self.state.x if points is None else points, self.state.value)

    def is_noted(self) -> bool:
        return self.plan.settings.record_every is None or super().is_noted()

    def answer(self) -> Array:
        return self.iterate.answer(self.state.calm, self.state.x)

    def known_value(self) -> float | None:
        return self.state.value if self.iterate.rule == "last" and not math.isnan(self.state.value) else None

    def choices(self) -> dict[str, Any]:
        state, settings = self.state, self.plan.settings
        chosen = {
            "estimator": "coordinate" if settings.estimator == "auto" else settings.estimator,
            "samples": state.samples if settings.samples == "auto" else settings.samples,
            "mu": Basis(state.probes).reach.tolist() if settings.mu == "auto" else settings.mu,
            "rho": self.rounds.rho,
            "model": "full" if self.plan.dim <= DENSE_LIMIT else "diagonal and low-rank",
            "noise": state.noise,
            "noise_is_random": state.random,
            "scales": np.maximum(np.abs(state.x), state.sizes).tolist() if state.sizes.size else None,
            "stages": state.stages,
            "stages_undone": state.undone,
        }
        if isinstance(self.rounds, StarRounds):
            chosen["probabilities"] = self.rounds.shares.tolist()
        return chosen

    def close(self) -> None:
        self.rounds.close()

    def _lead_stage(self, limit: int) -> None:
        surveyor = Surveyor(self.crew, self.agents, self.term, self.state)
        if not self.state.probes.size:
            surveyor.find_scales()
        stage = Stage(surveyor, self.rounds)
        wanted = self.rounds.count(stage.passes)
        count = min(wanted, limit - self.iteration)
        self.provisional = count < wanted
        ending = stage.run(self.iteration + 1, count)
        self.crew.tell(self._settle, self.state.x, (self.iteration + count, self.state.value, self.state.calm))
        self.ending = ending

    def _settle(self, x: Array, facts: Array) -> None:
        """All agents move to the point that the stage kept."""
        self.iteration, self.state.x = int(facts[0]), x.copy()
        self.state.calm = int(facts[2])
        if self.state.calm <= 1:  # only points at which the run has come to rest are candidates
            self.iterate = Iterate(self.iterate.rule, self.plan.seed, x)
        self.iterate.observe(max(1, self.state.calm), x)
        if self.plan.settings.record_every is None or self.monitor.is_due(self.iteration):
            with self.crew.guard():
                self.rounds.note(self.iteration, x, float(facts[1]))
