"""Prints the largest share of a core that a rank uses while agent 1 takes seconds an evaluation."""

import sys
import time

from mpi4py import MPI

import zone_mpi
from objectives import one_is_slow

options = {"method": sys.argv[1], "rho": 10, "mu": 1e-3, "active": 4 if sys.argv[1] == "zone-s" else None}
zone_mpi.minimize(problem="quadratic", iterations=1, **options)  # imports are not waiting
wall, cpu = time.perf_counter(), time.process_time()
zone_mpi.minimize(one_is_slow, [0.0], iterations=2, **options)
shares = MPI.COMM_WORLD.gather((time.process_time() - cpu) / (time.perf_counter() - wall))
if shares:
    print(max(shares))
