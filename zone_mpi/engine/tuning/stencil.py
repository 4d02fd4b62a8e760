"""Where a survey probes along each direction, and what the values there say."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, Mask

# In radii: on both sides, or on one side of a bound. The first two give second order, the first four
# give fourth order, and all six tell how wrong that is.
NODES = np.array([[1.0, -1.0, 2.0, -2.0, 4.0, -4.0], [0.5, 1.0, 1.5, 2.0, 3.0, 4.0]])
FULL, SHORT = 6, 2
REACH = 4.0


def _weights(nodes: Array, used: int, power: int) -> Array:
    """On rises at `nodes`: the derivative `power` at 0 of the polynomial through the first `used`."""
    weights = np.zeros(len(nodes))
    weights[:used] = power * np.linalg.inv(nodes[:used, None] ** np.arange(1, used + 1))[power - 1]
    return weights


def _table(count: int) -> Array:
    used = min(count, 4)
    return np.array(
        [
            [
                *(_weights(nodes, used, power) for power in (1, 2)),
                *(_weights(nodes, count, power) - _weights(nodes, used, power) for power in (1, 2)),
            ]
            for nodes in NODES[:, :count]
        ]
    )


_TABLES = {count: _table(count) for count in (FULL, SHORT)}


class Reading(NamedTuple):
    """For each direction, in units of its radius."""

    slope: Array
    curvature: Array
    slope_error: Array
    curvature_error: Array


def read(rises: Array, walled: Mask) -> Reading:
    """From f(x + node·direction) - f(x), with a row for each direction."""
    return Reading(*np.einsum("dkn,dn->kd", _TABLES[rises.shape[1]][walled.astype(int)], rises))


def noise_gains(count: int, walled: Mask) -> Reading:
    """The standard deviation of each reading when every value has noise 1."""
    table = _TABLES[count]
    return Reading(*np.sqrt(np.square(table).sum(axis=2) + np.square(table.sum(axis=2)))[walled.astype(int)].T)


def fill_in(nodes: Array, rises: Array, wanted: Array) -> Array:
    """The rises at `wanted`, from the polynomial through those that could be had."""
    powers = np.arange(1, len(nodes) + 1)
    return wanted[:, None] ** powers @ np.linalg.solve(nodes[:, None] ** powers, rises)
