"""The paper's mesh problem for the three reference scripts, as lean as NumPy allows.

Their arguments are ROUNDS SAMPLES DIM. The other draws differ from zone_mpi's; the work is the same.
"""

import random
import sys

import numpy as np

ROUNDS, SAMPLES, DIM = map(int, sys.argv[1:4])
MU, NOISE = 1000**-0.5, 0.01


def network(size):
    """The graph that zone_mpi draws for seed 0, the coefficients, and ρ = 8L/d̄."""
    rng, draw = np.random.default_rng(0), random.Random(0).random
    while True:
        places = np.array([(draw(), draw()) for _ in range(size)])
        near = np.linalg.norm(places[:, None] - places, axis=2) < 0.6
        if np.linalg.matrix_power(near, size).all():
            break
    adjacency = near & ~np.eye(size, dtype=bool)
    a, b = rng.standard_normal(size), np.abs(rng.standard_normal(size))
    return adjacency, a, b, 8 * (0.0962 * np.abs(a) + 2 * b).max() / adjacency.sum(axis=1).mean()


def agent(index, a, b):
    """Its start, and its gradient estimator."""
    rng = np.random.Generator(np.random.SFC64(index))

    def f(z):
        return (a / (1 + np.exp(-z)) + b * np.log(1 + z * z)).sum(axis=-1)

    def gradient(z):
        u = rng.standard_normal((SAMPLES, DIM))
        noise = rng.normal(0, NOISE, (2, SAMPLES))
        return (f(z + MU * u) + noise[0] - f(z) - noise[1]) @ u / (MU * SAMPLES)

    return rng.standard_normal(DIM), gradient
