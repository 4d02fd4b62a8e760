"""Which agents work in a round of the star."""

import numpy as np

from ..arrays import Array, Indices


def inclusion_chances(shares: Array, active: int) -> Array:
    """Chances in proportion to `shares` that sum to `active`, with those that would pass 1 held at 1."""
    certain = np.zeros(len(shares), bool)
    while not certain.all():
        chance = np.where(certain, 1.0, shares * (active - certain.sum()) / shares[~certain].sum())
        if not (chance > 1).any():
            return chance
        certain |= chance > 1
    return np.ones(len(shares))


def draw_agents(rng: np.random.Generator, chance: Array, active: int) -> Indices:
    """Systematic sampling in a random order: `active` distinct agents, each with exactly its chance."""
    order = rng.permutation(len(chance))
    places = np.searchsorted(np.cumsum(chance[order]), rng.random() + np.arange(active), side="right")
    return np.unique(order[np.minimum(places, len(chance) - 1)])
