"""Terms h for `minimize(..., method="zone-s", prox=...)`."""

from .methods.prox import L1, Box, ElasticNet, L1Ball, L2Ball, Simplex

__all__ = ["L1", "Box", "ElasticNet", "L1Ball", "L2Ball", "Simplex"]
