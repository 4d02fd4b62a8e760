"""A lasso on the star, from Python: rank 0 holds the l1 term, and the others their own measurements.

mpirun -n 4 python examples/lasso.py
"""

import numpy as np
from mpi4py import MPI

import zone_mpi

rank = MPI.COMM_WORLD.rank
truth = np.array([3.0, 0, 0, -2, 0, 0, 0, 1])
rng = np.random.default_rng(rank)
inputs = rng.standard_normal((30, len(truth)))
outputs = inputs @ truth + 0.1 * rng.standard_normal(30)


def cost(x: np.ndarray) -> float:
    return np.sum((inputs @ x - outputs) ** 2) / 2


result = zone_mpi.minimize(cost if rank else None, np.zeros(8), method="zone-s", prox=zone_mpi.prox.L1(5.0))
if rank == 0:
    print(result.status, result.x.round(2))
