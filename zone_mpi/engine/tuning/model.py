"""The network's quadratic model of the sum, and its steps within a trust region."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Mask
from ...methods.prox import Term
from .geometry import Basis, Metric
from .metric_prox import MetricProx, change_in
from .radii import Assessment

MEMORY = 20  # steps that the low-rank model remembers


@dataclass(frozen=True, eq=False)
class Step:
    """The model's minimiser `y` at one damping. `length` is in the trust region's units."""

    y: Array
    metric: Metric
    prox: MetricProx
    length: float
    damped: bool


class Model(ABC):
    """`gradient` is in x. Negative curvature is mirrored, and curvature below the noise is raised to it.

    `doubtful` holds, as rows, steps along which curvature is negative or was not seen at all.
    """

    doubtful: Array
    flat: int

    def __init__(self, assessment: Assessment, term: Term | None, pinned: Mask, units: Basis) -> None:
        design = assessment.survey.design
        self.assessment = assessment
        self.x, self.basis = design.x, design.basis
        self.term = term
        self.pinned = pinned
        self.units = units
        self.gradient = self.basis.inverse.transposed(assessment.reading.slope)
        self.resolution = assessment.resolution

    @abstractmethod
    def metric(self, damping: float) -> Metric:
        """For the curvature plus `damping` times the identity, in the trust region's units."""

    @abstractmethod
    def measured(self, step: Array) -> Array:
        """The change in the gradient over `step` by the curvature that the agents measured."""

    @abstractmethod
    def shared(self, metric: Metric, step: Array) -> Array:
        """The same by the curvature that the agents share in a stage's rounds."""

    @abstractmethod
    def uncertainty(self, variance: Array) -> float:
        """The expected excess in f at the model's minimiser, given each slope's variance."""

    def length(self, step: Array) -> float:
        return float(np.linalg.norm(self.units.inverse.apply(step)))

    def fall(self, step: Step) -> float:
        """The decrease that the model predicts."""
        move = step.y - self.x
        bend = move @ self.measured(move) if self.basis.dense else np.square(step.metric.coordinates(move)).sum()
        return -float(self.gradient @ move + bend / 2) - change_in(self.term, self.x, step.y)

    def step(self, damping: float) -> Step:
        metric = self.metric(damping)
        prox = MetricProx(self.term, metric, self.x)
        y = prox(-metric.gradient_in(self.gradient))
        return Step(y, metric, prox, self.length(y - self.x), damping > 0)

    def within(self, trust: float, newton: Step) -> Step:
        """A step whose length is near `trust`, unless the undamped one is shorter."""
        if newton.length <= trust:
            return newton
        high = max(float(np.linalg.norm(self.units.transposed(self.gradient))) / trust, 1e-280)
        low = 1e-24 * high
        best = self.step(high)
        for _ in range(30):  # h may pull harder than the gradient
            if best.length <= trust:
                break
            low, high = high, 10 * high
            best = self.step(high)
        for _ in range(10):
            if best.length > 0.75 * trust:
                break
            middle = math.sqrt(low) * math.sqrt(high)
            if (step := self.step(middle)).length <= trust:
                best, high = step, middle
            else:
                low = middle
        return best


class FullModel(Model):
    def __init__(self, assessment: Assessment, term: Term | None, pinned: Mask, units: Basis) -> None:
        super().__init__(assessment, term, pinned, units)
        # Mirroring the curvature of variables that a bound holds would bend that of the free ones.
        self._curvature = assessment.survey.curvature
        apart = np.where(pinned[:, None] | pinned, np.diag(np.diag(self._curvature)), self._curvature)
        values, axes = np.linalg.eigh(apart)
        floor = np.maximum(np.sqrt(np.square(self.resolution) @ np.square(axes)), 1e-14 * np.abs(values).max())
        free = np.square(axes[pinned]).sum(axis=0) < 0.5
        self.doubtful = self.basis.apply(axes.T[(values < floor) & free])
        self.flat = int((free & (np.abs(values) < floor)).sum())
        self._whitening = axes / np.sqrt(np.maximum(np.abs(values), floor))
        in_units = units.inverse.apply(self.basis.apply(self._whitening.T)).T
        self._lengths, turn = np.linalg.svd(in_units)[1:]
        self._steps = self.basis.matrix @ self._whitening @ turn.T

    def metric(self, damping: float) -> Metric:
        return Metric.plain(self._steps / np.sqrt(1 + damping * np.square(self._lengths)))

    def measured(self, step: Array) -> Array:
        return self.basis.inverse.transposed(self._curvature @ self.basis.inverse.apply(step))

    def shared(self, metric: Metric, step: Array) -> Array:
        return metric.gradient_out(metric.coordinates(step))

    def uncertainty(self, variance: Array) -> float:
        return float(np.where(self.pinned, 0.0, variance) @ np.square(self._whitening).sum(axis=1)) / 2


class LowRankModel(Model):
    """The measured diagonal, corrected by BFGS updates from the last steps and changes of gradient."""

    def __init__(self, assessment: Assessment, term: Term | None, pinned: Mask, units: Basis) -> None:
        super().__init__(assessment, term, pinned, units)
        self._curvature = curvature = assessment.reading.curvature
        self._diagonal = np.maximum(np.abs(curvature), self.resolution)
        worst = [j for j in np.argsort(curvature / self.resolution)[:4] if not pinned[j]]
        doubtful = [self.basis.directions(j, j + 1)[0] for j in worst if curvature[j] < self.resolution[j]]
        self.doubtful = np.array(doubtful).reshape(-1, len(self.x))
        self.flat = int((assessment.unseen & ~pinned).sum())
        self.memory = np.zeros((0, 2, len(self.x)))

    def remember(self, memory: Array, step: Array, change: Array) -> Array:
        """Takes the earlier pairs and the newest one, and returns those to keep."""
        scatter = math.sqrt(self.assessment.slope_variance @ np.square(self.basis.inverse.apply(step)))
        if step @ change > 10 * scatter:
            memory = np.concatenate([memory, [[step, change]]])[-MEMORY:]
        self.memory = memory
        return memory

    def metric(self, damping: float) -> Metric:
        stiffness = damping / np.square(self.units.matrix)
        scale = 1 / np.sqrt(self._diagonal / np.square(self.basis.matrix) + stiffness)
        free = ~self.pinned
        steps = free * self.memory[:, 0] / scale
        changes = free * (self.memory[:, 1] + stiffness * self.memory[:, 0]) * scale
        sizes = np.linalg.norm(steps, axis=1, keepdims=True)
        usable = np.vecdot(steps, changes) > 1e-8 * sizes[:, 0] * np.linalg.norm(changes, axis=1)
        if not usable.any():
            return Metric.plain(scale)
        steps, changes = steps[usable] / sizes[usable], changes[usable] / sizes[usable]
        span = np.linalg.qr(np.concatenate([steps, changes]).T)[0]
        level = float(np.median(np.vecdot(changes, changes) / np.vecdot(steps, changes)))
        small = level * np.eye(span.shape[1])
        for step, change in zip(steps @ span, changes @ span, strict=True):
            image = small @ step
            small += np.outer(change, change) / (change @ step) - np.outer(image, image) / (image @ step)
        values, axes = np.linalg.eigh(small / level)
        return Metric(Basis(scale / math.sqrt(level)), span @ axes, np.sqrt(np.maximum(values, 1e-10)))

    def measured(self, step: Array) -> Array:
        return self._curvature / np.square(self.basis.matrix) * step

    def shared(self, metric: Metric, step: Array) -> Array:
        return self.measured(step)

    def uncertainty(self, variance: Array) -> float:
        return float(np.where(self.pinned, 0.0, variance) @ (1 / self._diagonal)) / 2
