"""The same ZONE-M with 20 agents in one process, on tvopt's simulated network."""

import numpy as np
from tvopt.networks import Network

from paper_problem import ROUNDS, agent, network

adjacency, a, b, rho = network(20)
degree = adjacency.sum(axis=1)
net = Network(adjacency.astype(float), weights=adjacency + np.diag(degree))
starts, gradients = zip(*(agent(i, a[i], b[i]) for i in range(20)), strict=True)
z, old_s, old_g = np.transpose(starts), None, 0.0
for _ in range(ROUNDS):
    s = net.consensus(z)
    g = np.transpose([gradient(z[:, i]) for i, gradient in enumerate(gradients)])
    z = ((s if old_s is None else 2 * s - old_s) - (g - old_g) / rho) / (2 * degree)
    old_s, old_g = s, g
print(z[0, 0])
