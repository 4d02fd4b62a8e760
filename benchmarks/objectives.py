"""Costs that take a known time."""

import time

import numpy as np


def _bowl(agent: int, x: np.ndarray) -> float:
    return float((1 + agent % 3) * np.sum((x - np.cos(agent + np.arange(len(x)))) ** 2))


def sleeps(agent: int, agents: int):
    return lambda x: time.sleep(0.02) or _bowl(agent, x)


def computes(agent: int, agents: int):
    def cost(x: np.ndarray) -> float:
        sum(range(300_000))
        return _bowl(agent, x)

    return cost


def one_is_slow(agent: int, agents: int):
    return lambda x: time.sleep(2.0 * (agent == 1)) or _bowl(agent, x)
