"""The same ZONE-M on DISROPT's communicator."""

import numpy as np
from disropt.communicators import MPICommunicator

from paper_problem import ROUNDS, agent, network

comm = MPICommunicator()
adjacency, a, b, rho = network(comm.size)
neighbours = np.flatnonzero(adjacency[comm.rank]).tolist()
z, gradient = agent(comm.rank, a[comm.rank], b[comm.rank])
degree, old_s, old_g = len(neighbours), None, 0.0
for _ in range(ROUNDS):
    inbox = comm.neighbors_exchange(z, neighbours, neighbours, False)
    s, g = degree * z + sum(inbox.values()), gradient(z)
    z = ((s if old_s is None else 2 * s - old_s) - (g - old_g) / rho) / (2 * degree)
    old_s, old_g = s, g
if comm.rank == 0:
    print(z[0])
