"""Default settings beside central optimizers on the summed objective, with and without noise.

    python benchmarks/accuracy.py [central nist]

One central evaluation calls every agent once, so it compares with one evaluation an agent.
"""

import contextlib
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import cma
import numpy as np
import scipy.optimize
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegression

import zone_mpi
from zone_mpi.output.tables import Table, show

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from public_data import NIST_MODELS, nist_fit

AGENTS, BUDGET, SEEDS = 4, 20_000, 3

Cost = Callable[[int, np.ndarray], float]
Problem = tuple[Cost, np.ndarray, np.ndarray]  # each agent's cost, the start, the minimiser


def quadratic(scales: np.ndarray) -> Problem:
    rng, dim = np.random.default_rng(0), len(scales)
    turns = np.linalg.qr(rng.standard_normal((AGENTS, dim, dim)))[0]
    bends, centres = turns * np.geomspace(1, 20, dim) @ turns.transpose(0, 2, 1), rng.standard_normal((AGENTS, dim))
    best = np.linalg.solve(bends.sum(axis=0), np.einsum("aij,aj->i", bends, centres))
    return lambda a, x: (x / scales - centres[a]) @ bends[a] @ (x / scales - centres[a]), 0 * scales, best * scales


def rosenbrock() -> Problem:
    return lambda a, x: 100 * (x[a + 1] - x[a] ** 2) ** 2 + (1 - x[a]) ** 2, np.zeros(5), np.ones(5)


def exponentials() -> Problem:
    times, truth = np.linspace(0, 4, 40).reshape(-1, AGENTS).T, np.array([20, 0.8, 50, 2.5])

    def curve(b: np.ndarray, t: np.ndarray) -> np.ndarray:
        return b[0] * np.exp(-b[1] * t) + b[2] * np.exp(-b[3] * t)

    return lambda a, b: np.sum((curve(b, times[a]) - curve(truth, times[a])) ** 2), np.array([1, 0.1, 5, 9]), truth


def logistic() -> Problem:
    features, classes = load_breast_cancer(return_X_y=True)
    signed = (2 * classes - 1)[:, None] * features[:, :10]
    model = LogisticRegression(fit_intercept=False, solver="newton-cholesky", tol=1e-12).fit(features[:, :10], classes)
    return lambda a, w: np.logaddexp(0, -signed[a::AGENTS] @ w).sum() + w @ w / 8, np.zeros(10), model.coef_[0]


def rastrigin() -> Problem:
    return lambda a, x: x[a] ** 2 + 2 * (1 - np.cos(2 * np.pi * x[a])), np.full(4, 2.2), np.zeros(4)


def kinks() -> Problem:
    return lambda a, x: 5 * abs(x[a + 1] - x[a]) + abs(x[a] - 1), np.arange(5.0) - 4, np.ones(5)


PROBLEMS = {
    "quadratic, M = 10": lambda: quadratic(np.ones(10)),
    "the same, scales 1e-3 to 1e3": lambda: quadratic(np.geomspace(1e-3, 1e3, 10)),
    "Rosenbrock, M = 5": rosenbrock,
    "two exponentials, M = 4": exponentials,
    "logistic, raw features, M = 10": logistic,
    "many minima (Rastrigin), M = 4": rastrigin,
    "kinks, M = 5": kinks,
}


def solve(name: str, cost: Cost, start: np.ndarray, seed: int) -> tuple[np.ndarray, int]:
    """The answer, and the evaluations an agent."""
    if name.startswith("ZONE"):
        result = zone_mpi.minimize(lambda a, _: lambda x: cost(a, x), start, name.lower(), agents=AGENTS, seed=seed)
        return result.x, max(result.agent_evaluations)

    def total(x: np.ndarray) -> float:
        return float(sum(cost(agent, x) for agent in range(AGENTS)))

    if name == "CMA-ES":
        options = {"verbose": -9, "verb_log": 0, "seed": seed + 1, "maxfevals": BUDGET}
        found = cma.CMAEvolutionStrategy(start, 1.0, options).optimize(total).result
        return found.xfavorite, found.evaluations
    options = {"maxfev": BUDGET, "adaptive": True} if name == "Nelder-Mead" else {}
    found = scipy.optimize.minimize(total, start, method=name, options=options)
    return found.x, found.nfev


def central() -> Table:
    names, rows = ("ZONE-M", "ZONE-S", "BFGS", "Nelder-Mead", "CMA-ES"), []
    for noise in (0.0, 0.01):
        for title, make in PROBLEMS.items():
            rows.append([title, noise, *(cell(name, *make(), noise) for name in names)])
    return Table(["problem", "noise", *names], rows)


def cell(name: str, cost: Cost, start: np.ndarray, best: np.ndarray, noise: float) -> str:
    """The median excess in the true f, and in brackets the median evaluations."""
    rng, outcomes = np.random.default_rng(0), []
    for seed in range(SEEDS):
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(None):
            x, spent = solve(name, lambda a, x: cost(a, x) + noise * rng.standard_normal(), start, seed)
        outcomes.append((sum(cost(a, x) - cost(a, best) for a in range(AGENTS)), spent))
    excess, spent = np.median(outcomes, axis=0).tolist()
    return f"{'<1e-12' if excess < 1e-12 else show(excess)} ({round(spent):,})"


def nist() -> Table:
    rows = []
    for method in ("zone-m", "zone-s"):
        digits, spent = [], []
        for factory, starts, certified in map(nist_fit, NIST_MODELS):
            for result in (zone_mpi.minimize(factory, start, method, agents=AGENTS) for start in starts):
                digits.append(-float(np.log10(np.abs(result.x / certified - 1).max())))
                spent.append(max(result.agent_evaluations))
        reached = f"{sum(count >= 6 for count in digits)} of {len(digits)}"
        rows.append([method, reached, min(digits), round(np.median(spent)), max(spent)])
    return Table(["method", "starts with 6 digits", "fewest digits", "median evaluations", "most"], rows)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("central", "nist"):
        print({"central": central, "nist": nist}[part]().markdown())
