"""The probes' radii and directions. They follow the function's own scales, direction by direction."""

from functools import cached_property

import numpy as np

from ...arrays import Array, Mask
from ...oracles.bounds import Bounds
from ...oracles.noise import EPSILON
from . import stencil
from .geometry import Basis
from .survey import BLIND, Survey

SMALLEST_RADIUS = 1e-12  # relative to the variable


class Assessment:
    """How far the network's survey can be trusted, and how its radii should change."""

    def __init__(self, survey: Survey) -> None:
        design = survey.design
        self.survey = survey
        self.reading = reading = survey.reading
        self.gains = stencil.noise_gains(design.nodes, design.walled)
        self.signal = np.abs(reading.slope) + np.abs(reading.curvature)
        # A probe's coordinates are rounded too, which matters most where f itself is near zero.
        misplaced = Basis(np.abs(design.basis.inverse.matrix)).apply(np.abs(design.x))
        rounding = EPSILON * (1 + misplaced) * (np.abs(reading.slope) + stencil.REACH * np.abs(reading.curvature))
        self.fixed_variance = survey.fixed_variance + np.square(rounding) + 1e-290
        self.noisy = survey.random_variance > 4 * float(np.max(self.fixed_variance))
        self.noise = np.sqrt(self.fixed_variance + survey.random_variance / design.samples)
        # Noise that grows with f makes wider probes worse, not better.
        self.flare = (
            (survey.random_variance / survey.variance_at_x) ** 0.5 if self.noisy and survey.variance_at_x else 1.0
        )
        self.resolution = 3 * self.noise * self.gains.curvature
        self.unseen = np.abs(reading.curvature) < self.resolution
        self.silent = self.unseen & (np.abs(reading.slope) < 3 * self.noise * self.gains.slope)
        self.error = np.maximum(np.abs(reading.slope_error), 0.1 * np.abs(reading.curvature_error))
        self.error_noise = self.noise * np.maximum(self.gains.slope_error, 0.1 * self.gains.curvature_error)

    @property
    def coarse(self) -> bool:
        """Whether the values have so few digits that wide radii, and so higher orders, are needed."""
        return self.noisy or bool(np.median(self.signal / self.noise) < 1e7)

    @cached_property
    def too_wide(self) -> Mask:
        """Directions in which the polynomial does not describe the function."""
        misfit = self.error > np.maximum(5 * self.error_noise, 3e-3 * self.signal)
        return (self.survey.lost >= BLIND) | misfit | (self.flare > 6)

    @property
    def smooth(self) -> Mask:
        allowed = np.maximum(30 * self.noise * self.gains.slope, 1e-4 * np.abs(self.reading.curvature))
        return (self.error <= allowed) & (self.survey.lost < BLIND)

    @cached_property
    def slope_variance(self) -> Array:
        return np.square(self.noise * self.gains.slope)

    def factors(self, averaged: float, most: float) -> Array:
        """Balances each radius's truncation error against the noise left after `averaged` samples."""
        survey, reading = self.survey, self.reading
        factors = np.ones(len(self.noise))
        if survey.design.nodes == stencil.FULL:
            allowed = 0.4 * self.gains.slope * np.sqrt(self.fixed_variance + survey.random_variance / averaged)
            beyond_noise = np.sqrt(np.maximum(np.square(self.error) - np.square(self.error_noise), 0))
            factors = (allowed / np.hypot(beyond_noise, np.minimum(self.error_noise, 0.7 * allowed))) ** 0.2
            # While no error shows, widen until the curvature stands clear of the noise, but no further.
            single = np.sqrt(self.fixed_variance + survey.random_variance)
            clear = np.clip(np.sqrt(abs(survey.value) / single), 30, 1e8)
            shown = np.maximum(np.abs(reading.curvature), self.noise)
            wanted = np.where(self.unseen, most, np.sqrt(clear * self.noise / shown))
            wanted = np.minimum(wanted, np.maximum(1e3 * clear, clear**1.6) * self.noise / self.signal)
            factors = np.where(self.error < 3 * self.error_noise, np.maximum(factors, wanted), factors)
            enough = 300 * clear * single
            ceiling = np.minimum(np.sqrt(enough / shown), 1e3 * enough / self.signal)
            factors = np.minimum(factors, np.maximum(ceiling, 0.5))
        if self.flare > 2:
            factors = np.minimum(factors, np.where(self.silent & ~self.silent.all(), 2.0, (2.5 / self.flare) ** 0.5))
        # On the very edge of where f works, no radius fits; shrinking must stop while digits are left.
        cramped = (survey.lost > 1) & (self.signal > 1e3 * self.noise)
        factors = np.where(cramped, np.minimum(factors, np.where(self.signal > 1e10 * self.noise, 0.3, 1)), factors)
        factors = np.where(self.too_wide, np.minimum(factors, 0.3), factors)
        return np.where(survey.lost >= BLIND, 0.05, np.clip(factors, 1 / most, most))


def first_radii(x: Array) -> Array:
    """Timid where the start gives no scale: widening is cheap, and a wild probe may crash a simulator."""
    return np.where(x == 0, 1e-6, 1e-3 * np.abs(x))


def resized(basis: Basis, factors: Array, floor: Array, ceiling: Array) -> Basis:
    """Each direction times its factor, as far as each variable's reach stays between the limits."""
    sizes = np.abs(basis.matrix)
    if basis.dense:
        least, most = (floor[:, None] / sizes).min(axis=0), (ceiling[:, None] / sizes).min(axis=0)
    else:
        least, most = floor / sizes, ceiling / sizes
    return Basis(basis.matrix * np.minimum(np.maximum(factors, least), most))


def arranged(basis: Basis, x: Array, bounds: Bounds | None, curvature: Array | None) -> tuple[Basis, Mask]:
    """The same ellipsoid of probes, turned to the axes of the last `curvature` (given in this basis),
    so that a narrow valley gets a direction of its own. A variable near a bound is probed alone, inward.
    """
    walled = np.zeros(len(x), bool)
    if bounds is None:
        return basis if curvature is None else Basis(basis.matrix @ np.linalg.eigh(curvature)[1]), walled
    below, above = x - bounds.lower, bounds.upper - x
    inverse = basis.inverse.matrix
    extent = np.linalg.norm(basis.matrix, axis=1) if basis.dense else basis.reach
    walled = stencil.REACH * extent > np.minimum(below, above)
    alone = 1 / np.linalg.norm(inverse, axis=0) if basis.dense else basis.reach
    room = np.maximum(below, above) / stencil.REACH
    inward = np.where(room > 0, np.minimum(alone, room), alone) * np.where(above >= below, 1, -1)
    if not basis.dense:
        return Basis(np.where(walled, inward, alone)), walled
    matrix, free = np.diag(inward), np.flatnonzero(~walled)
    if len(free):
        section, triangle = np.linalg.qr(inverse[:, free] * alone[free])
        block = alone[free, None] * np.linalg.inv(triangle)
        turn = np.eye(len(free)) if curvature is None else np.linalg.eigh(section.T @ curvature @ section)[1]
        matrix[np.ix_(free, free)] = block @ turn
    return Basis(matrix), walled
