"""One agent measures its own value, slopes, curvature and noise around the stage's point."""

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Mask
from ...oracles.bounds import Bounds
from ...oracles.estimator import CHUNK
from ...oracles.noise import EPSILON, roughness
from ...oracles.oracle import Oracle
from . import stencil
from .geometry import Basis

HEAD = 4  # numbers of a survey that come before its arrays
BLIND = 1e9
NOISE_EVALUATIONS = 24  # at most
NEARER = 0.77  # where a failed probe is tried again, as a share of its distance


@dataclass(frozen=True, eq=False)
class Design:
    """`walled` directions lead away from a bound. Each direction gets `nodes` probes, and each pair of
    directions `corners`: none for a diagonal curvature, two, or four where radii must be wide.
    """

    x: Array
    basis: Basis
    walled: Mask
    nodes: int
    corners: int
    samples: int

    @property
    def crossed(self) -> bool:
        return self.corners > 0

    @property
    def pairs(self) -> int:
        return len(self.x) * (len(self.x) - 1) // 2 * self.crossed

    @property
    def width(self) -> int:
        return len(self.x) * (self.nodes + 1) + self.pairs + HEAD

    @property
    def cost(self) -> int:
        """Evaluations an agent, at most, when none fails."""
        dim = len(self.x)
        batches = math.ceil(dim / directions_at_once(dim)) + self.crossed
        return self.samples * (dim * self.nodes + self.corners * self.pairs + batches) + NOISE_EVALUATIONS


@dataclass(frozen=True, eq=False)
class Survey:
    """An agent's findings, or their sum over the network: every field adds up.

    `random_variance` is that of one evaluation at the probes, and `variance_at_x` the same between them.
    `fixed_variance` is rounding, which no mean removes.
    """

    design: Design
    numbers: Array

    value = property(lambda self: float(self.numbers[0]))
    random_variance = property(lambda self: float(self.numbers[1]))
    fixed_variance = property(lambda self: float(self.numbers[2]))
    variance_at_x = property(lambda self: float(self.numbers[3]))

    @property
    def lost(self) -> Array:
        """Probes that failed along each direction; at least `BLIND` if too few were left."""
        return self.numbers[HEAD : HEAD + len(self.design.x)]

    @property
    def reading(self) -> stencil.Reading:
        dim, nodes = len(self.design.x), self.design.nodes
        return stencil.read(self.numbers[HEAD + dim :][: dim * nodes].reshape(dim, nodes), self.design.walled)

    @property
    def curvature(self) -> Array:
        """In the design's basis: the whole matrix, or its diagonal."""
        diagonal = self.reading.curvature
        if not self.design.crossed:
            return diagonal
        upper = np.zeros((len(diagonal), len(diagonal)))
        upper[np.triu_indices(len(diagonal), 1)] = self.numbers[len(self.numbers) - self.design.pairs :]
        return upper + upper.T + np.diag(diagonal)


def directions_at_once(dim: int) -> int:
    return max(1, CHUNK // (stencil.FULL * dim))


class Sampler:
    """Rises above the value at x. A random oracle is asked `samples` times, with x in every batch, so
    that noise which is shared cancels; a deterministic one is asked once, and x only the first time.
    """

    def __init__(self, oracle: Oracle, x: Array, random: bool, bounds: Bounds | None) -> None:
        self.oracle = oracle
        self.x = x
        self.random = random
        self.bounds = bounds
        self.value = math.nan
        self.variance = 0.0

    def rises(self, points: Array, samples: int) -> Array:
        points = points if self.bounds is None else self.bounds.clip(points)
        if self.random:
            rises = self._mean_rises(np.concatenate([self.x[None], points]), samples)
        else:
            if math.isnan(self.value):
                self.value = self.oracle.value(self.x)
            rises = self.oracle.values(points[:, None])[:, 0] - self.value
            self.oracle.failures += int((~np.isfinite(rises)).sum())
        return np.where(np.abs(rises) < 1e150, rises, np.nan)  # beyond that, squares overflow

    def _mean_rises(self, points: Array, samples: int) -> Array:
        total, count = np.zeros(len(points)), np.zeros(len(points))
        at_once = max(2, CHUNK // points.size)
        for first in range(0, samples, at_once):
            shape = (len(points), min(at_once, samples - first), points.shape[1])
            values = self.oracle.values(np.broadcast_to(points[:, None], shape))
            finite = np.isfinite(values)
            self.oracle.failures += values.size - int(finite.sum())
            total += values.sum(axis=1, where=finite)
            count += finite.sum(axis=1)
            whole = values[finite.all(axis=1)] if first == 0 else values[:0]
            if min(whole.shape) > 1:  # what is left after each point's and each repeat's own mean
                scatter = whole - whole.mean(axis=1, keepdims=True)
                scatter -= scatter.mean(axis=0)
                self.variance = float(np.square(scatter).sum()) / ((len(whole) - 1) * (whole.shape[1] - 1))
        means = total / count
        self.value = float(means[0]) if count[0] else self.value
        return means[1:] - means[0]


def survey(sampler: Sampler, design: Design) -> Survey:
    x, dim = design.x, len(design.x)
    nodes = stencil.NODES[design.walled.astype(int), : design.nodes]
    rises, lost = np.empty(nodes.shape), np.zeros(dim)
    for first in range(0, dim, directions_at_once(dim)):
        part = slice(first, min(dim, first + directions_at_once(dim)))
        directions = design.basis.directions(part.start, part.stop)
        points = x + nodes[part, :, None] * directions[:, None]
        rises[part] = sampler.rises(points.reshape(-1, dim), design.samples).reshape(-1, design.nodes)
    variance = sampler.variance
    for j in np.flatnonzero(np.isnan(rises).any(axis=1)).tolist():
        rises[j], lost[j] = _mend(sampler, design, j, nodes[j], rises[j])
    cross = _cross_terms(sampler, design, nodes, rises) if design.pairs else np.zeros(0)
    value = sampler.value if math.isfinite(sampler.value) else 0.0
    rounding = max(EPSILON / 2 * abs(value), 0.0 if sampler.random else _rounding(sampler, design, rises, lost))
    head = [value, variance, min(rounding, 1e150) ** 2, _variance_at_x(sampler) if sampler.random else 0.0]
    return Survey(design, np.concatenate([head, lost, rises.ravel(), cross]))


def _variance_at_x(sampler: Sampler) -> float:
    values = sampler.oracle.values(np.broadcast_to(sampler.x, (1, NOISE_EVALUATIONS // 2, len(sampler.x))))
    finite = values[np.isfinite(values)]
    sampler.oracle.failures += values.size - len(finite)
    return float(finite.var(ddof=1)) if len(finite) > 1 else sampler.variance


def _rounding(sampler: Sampler, design: Design, rises: Array, lost: Array) -> float:
    if lost.all():
        return 0.0
    stride = design.basis.apply(np.where(lost > 0, 0.0, np.cos(np.arange(len(lost))) / math.sqrt(len(lost))))
    if scatter := roughness(sampler.oracle, design.x, stride, sampler.bounds):
        return scatter
    # Values that stand still near x, and move a little at the probes, move in steps.
    stair = float(np.diff(np.unique(np.append(rises, 0.0))).min(initial=np.inf))
    return stair / math.sqrt(12) if stair <= 1e-2 * abs(sampler.value) else 0.0


def _mend(sampler: Sampler, design: Design, j: int, nodes: Array, rises: Array) -> tuple[Array, float]:
    """Tries failed probes nearer, and bridges those that still fail."""
    failed = np.isnan(rises)
    tried = np.where(failed, NEARER * nodes, nodes)
    points = design.x + tried[failed, None] * design.basis.directions(j, j + 1)
    rises[failed] = sampler.rises(points, design.samples)
    good = ~np.isnan(rises)
    if good.sum() < min(3, len(nodes)):
        return np.zeros(len(nodes)), BLIND
    return stencil.fill_in(tried[good], rises[good], nodes), float((~good).sum())


def _cross_terms(sampler: Sampler, design: Design, nodes: Array, rises: Array) -> Array:
    """Mixed second derivatives from those corners of each pair that did not fail."""
    j, k = np.triu_indices(len(design.x), 1)
    directions, corners = design.basis.directions(0, len(design.x)), slice(4 - design.corners, 4)
    a, b = nodes[j][:, corners], nodes[k][:, corners]
    points = design.x + a[..., None] * directions[j, None] + b[..., None] * directions[k, None]
    both = sampler.rises(points.reshape(-1, len(design.x)), design.samples).reshape(a.shape)
    mixed = (both - rises[j][:, corners] - rises[k][:, corners]) / (a * b)
    mean = np.nansum(mixed, axis=1) / np.maximum(1, np.isfinite(mixed).sum(axis=1))
    if design.corners == 2:
        return mean
    extrapolated = mixed @ np.array([4.0, 4.0, -1.0, -1.0]) / 6  # to a radius of zero
    return np.where(np.isnan(extrapolated) | design.walled[j] | design.walled[k], mean, extrapolated)
