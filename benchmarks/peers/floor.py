"""The floor: ZONE-M on bare mpi4py, with no checks, metrics or files."""

import numpy as np
from mpi4py import MPI

from paper_problem import DIM, ROUNDS, agent, network

rank = MPI.COMM_WORLD.rank
adjacency, a, b, rho = network(MPI.COMM_WORLD.size)
neighbours = np.flatnonzero(adjacency[rank]).tolist()
comm = MPI.COMM_WORLD.Create_dist_graph_adjacent(neighbours, neighbours, reorder=False)
z, gradient = agent(rank, a[rank], b[rank])
degree, inbox = len(neighbours), np.empty((len(neighbours), DIM))
old_s, old_g = None, 0.0
for _ in range(ROUNDS):
    comm.Neighbor_allgather(z, inbox)
    s, g = degree * z + inbox.sum(axis=0), gradient(z)
    z = ((s if old_s is None else 2 * s - old_s) - (g - old_g) / rho) / (2 * degree)
    old_s, old_g = s, g
if rank == 0:
    print(z[0])
