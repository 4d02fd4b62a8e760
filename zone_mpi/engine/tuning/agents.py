"""The agents' side of a stage: the orders that they obey, and their gradients in the stage's rounds."""

from collections.abc import Iterable

import numpy as np

from ...arrays import Array
from ...oracles.estimator import Estimator
from ...oracles.noise import REPEATS, repeat_at_start
from ...oracles.oracle import Oracle
from ..calibration import named_estimator
from ..crew import Crew
from .geometry import Basis, Metric
from .survey import Design, Sampler, Survey, survey

SURVEY_WEIGHT = 0.25  # under noise, a survey takes this share of a round's samples


class OwnModel:
    """An agent's own quadratic. Its estimator sees only what is left of its cost beyond that."""

    def __init__(self, found: Survey, directions: Basis) -> None:
        self.design = found.design
        self.slope, self.curvature = found.reading.slope, found.curvature
        self.to_steps = directions.apply
        self.residual = np.zeros(len(self.slope))  # of the gradient, in x: the latest, or the sum
        self.moved = np.zeros(len(self.slope))
        self.estimates = 0

    def bend(self, u: Array) -> Array:
        return u @ self.curvature if self.design.crossed else u * self.curvature

    def known_part(self, points: Array) -> Array:
        u = self.design.basis.inverse.apply(points - self.design.x)
        return np.vecdot(u, self.slope + self.bend(u) / 2)


class StageAgents:
    """In the rounds each agent trades its own quadratic model for a share of the network's.

    The trades sum to zero, apart from the damping, so the minimiser stays. But every agent now has
    the same well-scaled curvature, and ZONE can take long steps however the data were split.
    """

    estimator: Estimator

    def __init__(self, crew: Crew) -> None:
        self.crew = crew
        self.plan = plan = crew.plan
        self.random = np.zeros(len(crew.oracles), bool)
        self._samplers: list[Sampler] = []
        self._surveys: list[Survey] = []
        self._shares = np.full(len(crew.oracles), 1 / plan.agents)
        if plan.graph is not None and plan.agents > 1:  # by degree, so that all agents step alike
            self._shares = plan.graph.degrees[plan.hosts == crew.world.rank] / (2 * len(plan.graph.links))
        for handler in (self.check_start, self.survey, self.try_points, self.adopt, self.own_curvature, self.residuals):
            crew.learn(handler)

    @property
    def x(self) -> Array:
        return self._design.x

    def check_start(self) -> Array:
        """The value at the start, and the number of agents whose values are random."""

        def work(row: int, oracle: Oracle) -> tuple[float, bool]:
            value, spread = repeat_at_start(oracle, self.plan.start(0), REPEATS)
            self.random[row] = spread > 0 or oracle.box.rng
            return value, self.random[row]

        return self.crew.answer(2, work)

    def survey(self, x: Array, matrix: Array, walled: Array, sizes: Array) -> Array:
        design = Design(x, Basis(matrix), walled > 0, *map(int, sizes))
        self._design, self._samplers, self._surveys = design, [], []

        def work(row: int, oracle: Oracle) -> Array:
            self._samplers.append(Sampler(oracle, x, bool(self.random[row]), self.plan.bounds))
            self._surveys.append(survey(self._samplers[row], design))
            return self._surveys[row].numbers

        return self.crew.answer(design.width, work)

    def try_points(self, points: Array, samples: Array) -> Array:
        """The rise at each point, then whether it failed."""

        def work(row: int, oracle: Oracle) -> Array:
            rises = self._samplers[row].rises(points, int(samples))
            return np.concatenate([np.nan_to_num(rises), np.isnan(rises)])

        return self.crew.answer(2 * len(points), work)

    def adopt(self, matrix: Array, axes: Array, roots: Array, pull: Array, total: Array, recipe: Array) -> None:
        """Takes the stage's metric, the model's gradient in it, and the network's diagonal curvature."""
        self.metric = Metric(Basis(matrix), axes, roots)
        self._pull, self._diagonal = pull, total
        self._leash, noisy, samples, mu, sides = recipe.tolist()
        self._noisy = bool(noisy)
        named = self.plan.settings.mu != "auto"  # a named radius is in the user's variables
        self._directions = Basis(np.ones(self.plan.dim)) if named else self._design.basis
        self._models = [OwnModel(found, self._directions) for found in self._surveys]
        self.estimator = named_estimator(self.plan, int(samples), mu, int(sides), not noisy)

    def at(self, row: int, w: Array, directions: Iterable[Array], rho: float) -> Array:
        """The gradient of agent `row`'s traded cost, in the stage's variables."""
        model, metric, x = self._models[row], self.metric, self._design.x
        length = float(np.linalg.norm(w))
        if length or self._noisy:  # at x itself the survey has said all
            point = x + metric.step(w * min(1.0, self._leash / (length or 1.0)))
            point = point if self.plan.bounds is None else self.plan.bounds.clip(point)
            found = self.estimator.estimate(self.crew.oracles[row], point, directions, model)
            if np.abs(found).max() < 1e150:  # otherwise the agent falls back on its model
                residual = self._directions.inverse.transposed(found)
                model.residual = residual + self._noisy * model.residual
                model.moved = point - x + self._noisy * model.moved
                model.estimates += 1
                return self._shares[row] * self._shared(w) + metric.gradient_in(residual)
        return self._shares[row] * self._shared(w)

    def _shared(self, w: Array) -> Array:
        if self._design.crossed:
            return self._pull + w
        return self._pull + self.metric.gradient_in(self._diagonal * self.metric.step(w))

    def own_curvature(self) -> Array:
        """On a star: each agent's Lᵢ in the stage's variables."""
        inverse = self._design.basis.inverse

        def work(row: int, oracle: Oracle) -> float:
            model = self._models[row]
            if not self._design.crossed:
                return np.abs(model.curvature * np.square(inverse.apply(self.metric.basis.matrix))).max()
            axes = inverse.apply(self.metric.basis.matrix.T)
            return np.abs(np.linalg.eigvalsh(model.bend(axes) @ axes.T)).max()

        return self.crew.answer(1, work, None)

    def residuals(self) -> Array:
        """By how much the gradients left the model, where, and the variance in that."""

        def work(row: int, oracle: Oracle) -> Array:
            model = self._models[row]
            weight = model.estimates + SURVEY_WEIGHT if self._noisy else 1.0
            variance = self._surveys[row].random_variance / weight
            return np.concatenate([model.residual / weight, self._shares[row] * model.moved / weight, [variance]])

        return self.crew.answer(2 * self.plan.dim + 1, work)
