"""The loops that run a method as it is written, with nothing added."""

import math
from abc import abstractmethod
from time import perf_counter
from typing import Any

import numpy as np

from ..arrays import Array, seek_stream, stream_position
from ..errors import InputError
from ..methods.protocol import Method
from ..methods.prox import Term
from ..network.meeting import Meeting
from ..oracles.estimator import WORST_COST
from ..oracles.noise import repeat_at_start
from .calibration import Calibration
from .crew import Crew
from .gradients import PlainGradients
from .iterate import Iterate
from .loop import PAUSE_SECONDS, Arrays, Ending, Loop
from .mesh import MeshView, check_within
from .monitor import MeshMonitor, StarMonitor
from .star import StarView

TOL_EVERY = 20  # rounds between tests of --tol; fixed, so that the stop does not depend on timing
REACH = 1e12  # times the start's size; differences lose all their digits not far beyond
DIVERGED = "a larger --rho takes smaller steps, and --rho auto finds its own; or the sum has no minimum"


class PlainLoop(Loop):
    scope: str  # who holds the state
    field: str  # the state's field that holds the iterate

    def __init__(self, crew: Crew, method: Method, start: Array) -> None:
        super().__init__(crew)
        plan = self.plan
        starts = np.array([plan.start(oracle.agent) for oracle in crew.oracles]).reshape(-1, plan.dim)
        self.method = method
        self.state = self.world.together(lambda: self._first_state(start))
        self.gradients = PlainGradients(crew.oracles, starts.copy())
        self.calibration = Calibration(crew, method, starts)
        self.iterate = Iterate(plan.settings.iterate, plan.seed, start)
        self.reach = REACH * (1 + (0.0 if plan.x0 is None else float(np.abs(plan.x0).max())))
        self.anchor = start.copy()  # the iterate at the last test of --tol
        self.start_values = np.zeros(0)

    @property
    def points(self) -> Array:
        return getattr(self.state, self.field)

    def prepare(self) -> None:
        crew, values = self.crew, []
        with crew.guard():
            for oracle, x in zip(crew.oracles, self.gradients.safe, strict=True):
                values.append(repeat_at_start(oracle, x, 1).mean)
        crew.session(self.calibration.measure)
        parts = self.world.gather((values, crew.evaluations))
        self.start_values = np.zeros(self.plan.agents if parts else 0)
        for rank, (part, _) in enumerate(parts):
            self.start_values[np.flatnonzero(self.plan.hosts == rank)[: len(part)]] = part
        crew.known_evaluations = sum(evaluations for _, evaluations in parts)
        self.prepared = True
        self._adopt()
        self._note_start()

    def horizon(self, busiest: int) -> int:
        rounds = (self.plan.budget - busiest) / self.gradients.estimator.cost
        if rounds < 1:
            return 0
        # Near the budget, pauses come early enough that failed probes cannot overrun it.
        most = max(1, int(min(rounds / WORST_COST, 2**40)))
        return most if self.plan.settings.tol is None else min(most, TOL_EVERY - self.iteration % TOL_EVERY)

    def advance(self, limit: int) -> None:
        self._run(limit)
        if self.plan.settings.tol is not None:
            # Every rank asks, as they may stand at different rounds after a halt.
            error = self._error(self.iteration % TOL_EVERY == 0 and self.crew.trouble is None)
            if error <= self.plan.settings.tol:
                message = f"the gradient, the agents' disagreement and their movement are at most {error:.2g}"
                self.ending = Ending("converged", message)

    def export(self) -> Arrays:
        shares = self.calibration.shares
        return {
            **{f"{self.scope}/state/{name}": value for name, value in self.state._asdict().items()},
            **self.iterate.export(self.scope),
            f"{self.scope}/anchor": self.anchor,
            "agent/safe": self.gradients.safe,
            "shared/findings": self.calibration.findings,
            "leader/shares": np.zeros(0) if shares is None else shares,
            "leader/start_values": self.start_values,
        }

    def restore(self, arrays: Arrays) -> None:
        self.gradients.safe = arrays["agent/safe"]
        self.calibration.findings = arrays["shared/findings"]
        if self.world.leads:
            self.calibration.shares = arrays["leader/shares"] if len(arrays["leader/shares"]) else None
            self.start_values = arrays["leader/start_values"]
        if self.scope == "agent" or self.world.leads:
            self.state = self.state._make(arrays[f"{self.scope}/state/{name}"] for name in self.state._fields)
            self.iterate.restore(self.scope, arrays)
            self.anchor = arrays[f"{self.scope}/anchor"]
        self._adopt()

    def answer(self) -> Array:
        return self.iterate.answer(self.iteration, self.points)

    def known_value(self) -> float | None:
        return None

    def doubt(self, value: float) -> Ending | None:
        if not math.isfinite(value):
            return Ending("diverged", f"the objective is {value} at the final point; try --bounds; {DIVERGED}")
        start = float(self.start_values.sum())
        if value > start + 1e3 * (1 + np.abs(self.start_values).sum()) and self.prepared:
            return Ending("diverged", f"the objective rose from {start:.6g} to {value:.6g}; {DIVERGED}")
        return None

    def choices(self) -> dict[str, Any]:
        estimator, penalty = self.calibration.estimator, self.calibration.penalty
        chosen = {
            **{key: getattr(estimator, key) for key in ("samples", "mu", "sides")},
            "estimator": estimator.kind,
            "rho": penalty.constant,
            "rho_grows": penalty.grows,
        }
        if self.plan.star:
            equal = np.full(self.plan.agents, 1 / self.plan.agents)
            chosen["probabilities"] = (equal if penalty.shares is None else penalty.shares).tolist()
        return chosen

    def _first_state(self, start: Array) -> Any:
        state = self.method.start(start.copy())
        if not hasattr(state, "_asdict") or np.shape(getattr(state, self.field, ())) != start.shape:
            raise InputError(f"a method's start() must return a NamedTuple with its points in `{self.field}`")
        for name, value in state._asdict().items():
            if np.asarray(value).dtype.kind not in "fiub" or (start.ndim == 2 and np.shape(value)[:1] != (len(start),)):
                raise InputError(f"the state's `{name}` must be a numeric array; on a mesh, with a row an agent")
        return state

    def _adopt(self) -> None:
        self.gradients.estimator = self.calibration.estimator

    @abstractmethod
    def _note_start(self) -> None: ...

    @abstractmethod
    def _run(self, limit: int) -> None: ...

    @abstractmethod
    def _error(self, due: bool) -> float:
        """On rank 0, what --tol bounds; infinite elsewhere or when no test is due."""


class MeshLoop(PlainLoop):
    scope, field = "agent", "z"
    monitor: MeshMonitor

    def __init__(self, crew: Crew, method: Method) -> None:
        super().__init__(crew, method, np.array([crew.plan.start(oracle.agent) for oracle in crew.oracles]))
        self.view = MeshView(crew, self.gradients)
        self.monitor = MeshMonitor(crew)

    def note(self, points: Array | None = None) -> None:
        self.monitor.note(self.iteration, self.points if points is None else points)

    def export(self) -> Arrays:
        return super().export() | {"agent/latest": [oracle.latest_mean() for oracle in self.crew.oracles]}

    def restore(self, arrays: Arrays) -> None:
        super().restore(arrays)
        for oracle, value in zip(self.crew.oracles, arrays["agent/latest"], strict=True):
            oracle.latest = float(value)

    def close(self) -> None:
        self.view.exchange.close()

    def _note_start(self) -> None:
        self.monitor.note(0, self.points, float(self.start_values.sum()))

    def _run(self, limit: int) -> None:
        with Meeting(self.world, self.view.exchange, PAUSE_SECONDS, self.iteration, limit) as meeting:
            while True:
                with self.crew.guard():
                    self._rounds(meeting)
                if meeting.confer(halted=self.crew.trouble is not None):
                    return

    def _rounds(self, meeting: Meeting) -> None:
        view, step, penalty = self.view, self.method.step, self.calibration.penalty
        rule, due = self.iterate.rule, self.monitor.next_due(self.iteration)
        while self.iteration < meeting.limit:
            meeting.begun = iteration = self.iteration + 1
            if rule == "random":  # the paper picks among z⁰ to zᵀ⁻¹
                self.iterate.observe(iteration, self.state.z)
            view.begin(iteration, penalty)
            self.state = step(self.state, view)
            check_within(self.state.z, self.reach, iteration)
            self.iteration = iteration
            if rule == "average":
                self.iterate.observe(iteration, self.state.z)
            if iteration == due:
                self.note()
                due = self.monitor.next_due(iteration)
            if perf_counter() >= meeting.due:
                return

    def _error(self, due: bool) -> float:
        parts = self.world.gather((self.points, self.anchor, self.view.last_gradient) if due else None)
        if due:
            self.anchor = self.points.copy()
        if not parts or None in parts:
            return math.inf
        order = np.argsort(np.argsort(self.plan.hosts, kind="stable"))
        z, anchor, gradients = (np.concatenate(column)[order] for column in zip(*parts, strict=True))
        x = z.mean(axis=0)
        gradient = gradients.sum(axis=0)
        if self.plan.bounds is not None:
            gradient = x - self.plan.bounds.clip(x - gradient)
        assert self.plan.graph is not None
        disagreement = math.sqrt(self.plan.graph.consensus_error(z))
        return max(float(np.linalg.norm(gradient)), disagreement, float(np.abs(z - anchor).max()))


class StarLoop(PlainLoop):
    scope, field = "leader", "x"
    monitor: StarMonitor

    def __init__(self, crew: Crew, method: Method, term: Term | None) -> None:
        super().__init__(crew, method, crew.plan.start(0))
        self.view = StarView(crew, self.gradients, term.prox if term else lambda v, tau: v)
        self.monitor = StarMonitor(crew, term)

    def note(self, points: Array | None = None) -> None:
        if self.world.leads:
            x = self.points if points is None else points
            self.monitor.note(self.iteration, x, float(self.view.last_value.sum()), self.view.selected)

    def export(self) -> Arrays:
        view = self.view
        kept = {
            "value": view.last_value,
            "gradient": view.last_gradient,
            "selected": np.array(view.selected, int),
        }
        own = {f"leader/last_{name}": value for name, value in kept.items()}
        return super().export() | own | {"leader/picks": stream_position(view.picks)}

    def restore(self, arrays: Arrays) -> None:
        super().restore(arrays)
        if self.world.leads:
            view = self.view
            view.last_value, view.last_gradient = arrays["leader/last_value"], arrays["leader/last_gradient"]
            view.selected = arrays["leader/last_selected"].tolist()
            seek_stream(view.picks, arrays["leader/picks"])

    def _adopt(self) -> None:
        super()._adopt()
        self.view.set_shares(self.calibration.shares)

    def _note_start(self) -> None:
        self.view.last_value = self.start_values.copy()
        with self.crew.guard():
            self.note()

    def _run(self, limit: int) -> None:
        self.crew.session(lambda: self._rounds(limit))

    def _rounds(self, limit: int) -> None:
        penalty, pause_at = self.calibration.penalty, perf_counter() + PAUSE_SECONDS
        due = self.monitor.next_due(self.iteration)
        for iteration in range(self.iteration + 1, limit + 1):
            self.view.begin(iteration, penalty.at(iteration))
            self.state = self.method.step(self.state, self.view)
            check_within(self.state.x, self.reach, iteration)
            self.iteration = iteration
            self.iterate.observe(iteration, self.state.x)
            if iteration == due:
                self.note()
                due = self.monitor.next_due(iteration)
            if perf_counter() >= pause_at:
                return

    def _error(self, due: bool) -> float:
        errors = [math.inf]
        with self.crew.guard():
            if due and self.world.leads:
                x, beta = self.points, 1 / (self.plan.agents * self.view.rho)
                gradient = self.view.last_gradient.sum(axis=0)  # NaN until every agent has been heard
                if np.isfinite(gradient).all():
                    mapping = (x - self.view.prox(x - beta * gradient, beta)) / beta
                    errors = [float(np.linalg.norm(mapping)), float(np.abs(x - self.anchor).max())]
                self.anchor = x.copy()
        return max(errors)
