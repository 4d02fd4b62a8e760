"""Rank 0 orders the agents' evaluations within the budget, and turns their sums into a model."""

import math

import numpy as np

from ...arrays import Array, Mask
from ...errors import Halt
from ...methods.prox import Term
from ..crew import Crew
from . import stencil
from .agents import SURVEY_WEIGHT, StageAgents
from .geometry import DENSE_LIMIT, Basis
from .metric_prox import change_in
from .model import FullModel, LowRankModel, Model
from .radii import SMALLEST_RADIUS, Assessment, arranged, first_radii, resized
from .state import TunerState
from .survey import Design, Survey

FULL_SURVEY_EVERY = 8  # stages, with many variables; the others use two probes a variable


class Surveyor:
    """Lives for one stage."""

    def __init__(self, crew: Crew, agents: StageAgents, term: Term | None, state: TunerState) -> None:
        self.crew = crew
        self.agents = agents
        self.term = term
        self.state = state
        self.bounds = crew.plan.bounds
        self.dense = crew.plan.dim <= DENSE_LIMIT
        self.widening = False  # some direction shows no curvature yet, and its radius still grows
        self.room = crew.plan.budget - crew.busiest
        self.samples = max(2, math.ceil(SURVEY_WEIGHT * state.samples)) if state.random else 1
        self.trial_samples = 2 * self.samples if state.random else 1

    def spend(self, evaluations: int) -> None:
        """Halting here, before any agent runs short, keeps the counts the same at any number of ranks."""
        self.room -= evaluations
        if self.room < 0:
            raise Halt("max_evaluations")

    def find_scales(self) -> None:
        """Before the first stage: widens or narrows each variable's radius until it suits the function."""
        state = self.state
        basis, floor = Basis(first_radii(state.x)), np.maximum(SMALLEST_RADIUS * np.abs(state.x), 1e-30)
        guess = np.where(np.abs(state.x) < 1e-8, 1.0, np.abs(state.x))
        confirmations = 0
        for _ in range(20):
            assessment = self._assess(*arranged(basis, state.x, self.bounds, None), stencil.FULL, corners=0)
            used = assessment.survey.design.basis
            # A variable that has no effect yet may have a violent one once the others move.
            ceiling = np.where(assessment.silent, guess / stencil.REACH, 1e9 * np.maximum(guess, 1))
            wanted = resized(used, assessment.factors(self.samples, 30), floor, ceiling)
            basis = arranged(wanted, state.x, self.bounds, None)[0]
            steady = np.abs(np.log(basis.reach / used.reach)).max() < math.log(3) and not assessment.too_wide.any()
            confirmations = confirmations + 1 if steady else 0
            if confirmations > state.random:  # under noise, one steady reading may be luck
                break
        # The distance over which the function changes its character, judged by how small the noise is.
        depth = np.clip(assessment.signal / assessment.noise, 1, 1e10)
        state.sizes = basis.reach * np.maximum(depth**0.3, stencil.REACH)
        state.coarse = assessment.coarse
        state.probes = np.diag(basis.reach) if self.dense else basis.reach

    def model(self) -> Model:
        state = self.state
        thorough = self.dense or state.random or state.calm or state.stalls or state.stages % FULL_SURVEY_EVERY == 0
        corners = 0 if not self.dense else 4 if state.coarse else 2
        for _ in range(4):
            turned = arranged(
                Basis(state.probes), state.x, self.bounds, state.curvature if state.curvature.size else None
            )
            assessment = self._assess(*turned, stencil.FULL if thorough else stencil.SHORT, corners)
            self._adapt_radii(assessment)
            if not assessment.too_wide.any():
                break
        design, found = assessment.survey.design, assessment.survey
        state.value, state.noise = found.value, math.sqrt(found.random_variance + found.fixed_variance)
        pinned = np.zeros(len(state.x), bool)
        if self.bounds is not None:
            on_bound = (state.x == self.bounds.lower) | (state.x == self.bounds.upper)
            pressed = assessment.reading.slope > 3 * np.sqrt(assessment.slope_variance)
            pinned = (on_bound & design.walled & pressed) | (self.bounds.lower == self.bounds.upper)
        # Steps are relative to each variable, unless its zero is arbitrary, as for the place of a narrow peak.
        travelled = np.abs(state.x - self.crew.plan.start(0))
        units = Basis(np.minimum(np.maximum(np.abs(state.x), 0.1 * state.sizes), state.sizes + travelled))
        if self.dense:
            return FullModel(assessment, self.term, pinned, units)
        model = LowRankModel(assessment, self.term, pinned, units)
        now = np.array([state.x, model.gradient])
        if state.previous.size:
            state.memory = model.remember(state.memory.reshape(-1, *now.shape), *(now - state.previous))
        state.previous = now
        return model

    def rises(self, points: list[Array]) -> Array:
        """The change in Σfᵢ + h from x to each point; infinite where an agent failed."""
        self.spend((len(points) + 1) * self.trial_samples)
        rises, failed = np.split(self.crew.tell(self.agents.try_points, points, self.trial_samples), 2)
        return np.where(failed > 0, np.inf, rises + [change_in(self.term, self.state.x, y) for y in points])

    def _assess(self, basis: Basis, walled: Mask, nodes: int, corners: int) -> Assessment:
        design = Design(self.state.x, basis, walled, nodes, corners, self.samples)
        self.spend(design.cost)
        numbers = self.crew.tell(self.agents.survey, design.x, basis.matrix, walled, (nodes, corners, self.samples))
        return Assessment(Survey(design, numbers))

    def _adapt_radii(self, assessment: Assessment) -> None:
        state, used = self.state, assessment.survey.design.basis
        size = np.maximum(np.abs(state.x), state.sizes)
        floor = SMALLEST_RADIUS * np.maximum(np.abs(state.x), 1e-3 * size)
        wanted = assessment.factors(max(state.averaged, self.samples), 10)

        def up_to(ceiling: Array) -> Array:
            return resized(used, wanted, floor, ceiling).lengths / used.lengths

        # Directions in which nothing shows are searched far only when nothing else helps.
        near, far = (np.maximum(up_to(reach), 1) for reach in (size / stencil.REACH, 1e4 * (state.sizes + 1)))
        factors = np.where(
            assessment.silent, np.minimum(wanted, far if state.stalls else near), up_to(1e4 * (size + 1))
        )
        can_grow = np.where(assessment.silent, np.minimum(wanted, far), factors) > 3
        self.widening = bool((can_grow & assessment.unseen & ~assessment.survey.design.walled).any())
        state.probes, state.coarse = used.matrix * factors, assessment.coarse
        if self.dense:
            state.curvature = assessment.survey.curvature * factors * factors[:, None]
