"""Logistic regression on the breast cancer data that scikit-learn ships, with its features unscaled.
Each agent keeps its own rows.

    mpirun -n 4 python -m zone_mpi.mnet --objective examples/logistic.py:make --dim 30

The data are Wolberg, Street and Mangasarian's (1995). It needs `pip install scikit-learn`.
"""

import numpy as np
from sklearn.datasets import load_breast_cancer


def make(agent: int, agents: int):
    features, classes = load_breast_cancer(return_X_y=True)
    signed = ((2 * classes - 1)[:, None] * features)[agent::agents]

    def cost(weights: np.ndarray) -> float:
        return np.logaddexp(0, -signed @ weights).sum() + weights @ weights / (2 * agents)

    return cost
