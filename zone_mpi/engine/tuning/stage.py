"""One stage, as rank 0 leads it: survey, ZONE rounds, then keep the best point or undo."""

import math

import numpy as np

from ...arrays import Array
from ...methods.prox import Separable
from ..calibration import named_estimator
from ..loop import Ending
from .agents import SURVEY_WEIGHT
from .endings import DEFAULT_TOL, judge
from .metric_prox import change_in
from .model import Step
from .rounds import Rounds
from .surveyor import Surveyor

PASSES = 4  # estimates an agent makes in a stage's rounds
PASSES_MANY = 2  # the same with many variables, where each estimate is dear
SAMPLE_GROWTH = 1.25


class Stage:
    def __init__(self, surveyor: Surveyor, rounds: Rounds) -> None:
        self.surveyor = surveyor
        self.rounds = rounds
        self.crew, self.agents, self.state = surveyor.crew, surveyor.agents, surveyor.state
        self.passes = PASSES if surveyor.dense else PASSES_MANY
        # One variable that must grow a long way would otherwise license wild steps in all the others.
        self.longest = max(2.0, math.sqrt(len(self.state.x)))

    def run(self, first: int, count: int) -> Ending | None:
        """Uses iterations `first` and on, `count` of them."""
        state = self.state
        self.model = model = self.surveyor.model()
        assessment = model.assessment
        self.noisy = assessment.noisy
        variance = assessment.fixed_variance.max() + assessment.survey.random_variance / self.surveyor.trial_samples
        self.margin = 3 * math.sqrt(2 * variance)  # a change in f below this may be noise

        newton = model.step(0.0)
        state.trust = min(state.trust, self.longest)
        step = model.within(state.trust, newton)
        ended, closing, excess = self._run_rounds(step, first, count)
        if self.noisy:
            stationary = self._move_under_noise(step, ended, closing, excess)
        else:
            stationary = self._is_stationary(newton)
            self._move(step, [step.y, closing, ended])
        stationary = stationary and not self.surveyor.widening and not self._escape()
        state.calm = state.calm + 1 if stationary else 0
        state.stages += 1
        return judge(state, model, self.crew.plan)

    def _is_stationary(self, newton: Step) -> bool:
        """The undamped step is within the tolerance, or would gain less than the noise lets us see."""
        state, model, tol = self.state, self.model, self.crew.plan.settings.tol
        move, gain = np.abs(newton.y - state.x), self._gain(newton, newton.y)
        size = np.maximum(np.abs(state.x), 1e-3 * state.sizes)
        tiny = (move <= (DEFAULT_TOL if tol is None else tol) * size).all()
        drowned = gain <= 10 * model.uncertainty(model.assessment.slope_variance)
        # At a degenerate minimum, or with a low-rank model, the last digits come too slowly to wait for.
        spent = state.stalls >= 4 and (gain <= self.margin or (move <= 1e-7 * state.sizes).all())
        return bool(tiny or drowned or spent) and newton.prox.exact

    def _run_rounds(self, step: Step, first: int, count: int) -> tuple[Array, Array, float]:
        """Where the rounds ended; the model's minimiser once corrected by the gradients that they
        found; and the error in f that noise leaves there.
        """
        model, metric, state, crew = self.model, step.metric, self.state, self.crew
        mu, sides = (1.0, 4) if model.assessment.coarse else (0.03, 2)
        samples = state.samples if self.noisy else 1
        estimator = named_estimator(crew.plan, samples, mu, sides, not self.noisy)
        self.surveyor.spend(estimator.cost * min(count, self.passes if not crew.plan.star else 2 * self.passes))
        leash = 1.5 * float(np.linalg.norm(metric.coordinates(step.y - model.x)))
        diagonal = np.zeros(0) if self.surveyor.dense else model.measured(np.ones_like(model.x))
        recipe = (leash, self.noisy, samples, mu, sides)
        pull = self.rounds.pull(model, step)
        crew.tell(self.agents.adopt, metric.basis.matrix, metric.axes, metric.roots, pull, diagonal, recipe)
        ended = self.rounds.run(model, step, first, count)

        sums = crew.tell(self.agents.residuals)
        residual, moved = np.split(sums[:-1], 2)
        gradient = model.gradient + residual + model.shared(metric, moved)
        closing = step.prox(metric.coordinates(moved) - metric.gradient_in(gradient))
        variance = estimator.variance_gain * sums[-1] + model.assessment.fixed_variance
        if crew.plan.settings.mu != "auto":
            variance = variance * np.square(model.basis.reach)
        return self._leashed(ended, step), self._leashed(closing, step), model.uncertainty(variance)

    def _leashed(self, y: Array, step: Step) -> Array:
        """Rounds that went astray must not send the agents to evaluate far away."""
        length, most = (self.model.length(y - self.model.x), 2 * max(step.length, self.state.trust * self.noisy))
        if not math.isfinite(length):
            return step.y
        return y if length <= most else self.model.x + (y - self.model.x) * (most / length)

    def _gain(self, step: Step, y: Array) -> float:
        return float(np.square(step.metric.coordinates(y - self.model.x)).sum()) / 2

    def _move(self, step: Step, candidates: list[Array]) -> None:
        """Goes to the best candidate, or to the first unless another is better beyond doubt."""
        state, model = self.state, self.model
        rises = self.surveyor.rises(candidates)
        best = int(rises.argmin()) if rises.min() < rises[0] - self.margin else 0
        y, rise, fall = candidates[best], float(rises[best]), model.fall(step)
        if rise > self.margin or (fall > 10 * self.margin and -rise < 0.02 * fall):
            state.undone += 1
            y, rise = self._retreat(step)
        elif fall > 3 * self.margin:
            if -rise < 0.25 * fall:
                state.trust = step.length / 2
            elif -rise > 0.7 * fall:
                state.trust = max(state.trust, 2 * step.length)
            if -rise > (0.9 if step.damped else 1.1) * fall:
                y, rise = self._stretch(y, rise)
        elif step.damped:
            state.trust *= 2
        creeps = step.damped and model.length(y - model.x) < 1e-6  # as along a kink
        state.stalls = 0 if -rise > self.margin and not creeps else state.stalls + 1
        self._go(y, rise)

    def _retreat(self, step: Step) -> tuple[Array, float]:
        """The stage is undone. Its survey still serves for a shorter step."""
        for _ in range(12):
            self.state.trust, too_far = max(step.length / 3, 1e-15), step.y
            step = self.model.within(self.state.trust, step)
            rise, fall = float(self.surveyor.rises([step.y])[0]), self.model.fall(step)
            if -rise > 0.95 * fall > 10 * self.margin:
                return self._close_in(step.y, rise, too_far)
            if -rise > 0.1 * fall > 0 or (fall < self.margin and rise < self.margin):
                return step.y, rise
        return self.model.x, 0.0

    def _close_in(self, y: Array, rise: float, too_far: Array) -> tuple[Array, float]:
        """The model is right up to y and wrong soon after, so a wall such as a penalty lies between.

        Bisects to its foot, where the next survey can see it.
        """
        for _ in range(20):
            middle = (y + too_far) / 2
            between = float(self.surveyor.rises([middle])[0])
            if not between < rise - self.margin:
                too_far = middle
                continue
            foreseen = float(self.model.gradient @ (middle - y))
            y, rise, on_wall = middle, between, between - rise > 0.5 * foreseen
            if on_wall:
                break
        return y, rise

    def _stretch(self, y: Array, rise: float) -> tuple[Array, float]:
        """Doubles a step that did better than foreseen, for as long as that pays."""
        for _ in range(3):
            if self.model.length(y - self.model.x) > self.longest:
                break
            farther = self._feasible(2 * y - self.model.x)
            if not (further := float(self.surveyor.rises([farther])[0])) < rise - self.margin:
                break
            y, rise = farther, further
            self.state.trust = max(self.state.trust, self.model.length(y - self.model.x))
        return y, rise

    def _move_under_noise(self, step: Step, ended: Array, closing: Array, excess: float) -> bool:
        """Steps while the gradient stands out of the noise, and then averages, with ever more samples."""
        state, dim = self.state, len(ended)
        known = state.excess if math.isfinite(state.excess) else excess
        unhindered = not step.damped or self.model.flat == dim
        # A long average is worth too much to give up over one unlucky stage.
        leeway = 1 + (24 if state.calm > 3 else 8) / math.sqrt(dim)
        drowned = unhindered and self._gain(step, closing) <= leeway * (excess + known)
        if drowned and state.calm and not self.surveyor.widening:
            share = known / (known + excess) if excess else 1.0
            self._go(state.x + share * (closing - state.x), 0.0)
            state.excess, state.stalls = share * excess, 0
        else:
            self._move(step, [closing, step.y, ended])
            state.excess, state.averaged = excess, 0.0
        state.averaged += (self.passes + SURVEY_WEIGHT) * state.samples
        if (drowned or state.stalls) and self.crew.plan.settings.samples == "auto":
            state.samples = math.ceil(SAMPLE_GROWTH * state.samples)
        return drowned

    def _escape(self) -> bool:
        """At a saddle or on a plateau, looks ever farther along the directions that are in doubt."""
        model = self.model
        if not len(model.doubtful):
            return False
        size = np.maximum(np.abs(model.x), self.state.sizes)
        ways = np.concatenate([model.doubtful, -model.doubtful])
        probed = np.abs(ways / size).max(axis=1, keepdims=True)
        ways /= probed
        here = float(self.surveyor.rises([self.state.x])[0]) if not self.noisy else 0.0
        for distance in (min(probed.min(), 1e-3), 0.01, 0.1, 0.3, 0.6, 0.9, 0.99, 3.0):
            points = [self._feasible(model.x + distance * way) for way in ways]
            rises = self.surveyor.rises(points)
            if rises.min() < here - 3 * self.margin:
                self.state.x, self.state.value = model.x, model.assessment.survey.value
                self._go(points[int(rises.argmin())], float(rises.min()))
                self.state.trust, self.state.stalls = max(self.state.trust, distance, 0.01), 0
                return True
            ways = ways[rises < here + 100 * self.margin]
            if not len(ways):
                break
        return False

    def _feasible(self, y: Array) -> Array:
        term = self.surveyor.term
        if isinstance(term, Separable):  # no variable crosses a kink of the l1 norm
            return np.clip(np.where((y * self.model.x < 0) & (term.l1 > 0), 0.0, y), term.lower, term.upper)
        return y if term is None else term.prox(y, 1e-100)

    def _go(self, y: Array, rise: float) -> None:
        state, bounds = self.state, self.surveyor.bounds
        state.value += rise - change_in(self.surveyor.term, state.x, y) if rise else 0.0
        state.x = y if bounds is None else bounds.clip(y)
