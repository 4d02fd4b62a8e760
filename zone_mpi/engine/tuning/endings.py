"""When a tuned run ends by itself, and what it then says."""

import numpy as np

from ..loop import Ending
from ..plan import Plan
from . import stencil
from .model import Model
from .state import TunerState

DEFAULT_TOL = 1e-9  # of each variable's size
NOISE_SHARE = 1e-3  # under noise: the error in f to reach, as a share of one evaluation's noise
RUNAWAY = 1e15  # times a variable's scale at the start
MAX_STALLS = 16


def judge(state: TunerState, model: Model, plan: Plan) -> Ending | None:
    return _ran_away(state, plan) or _came_to_rest(state, model, plan) or _got_stuck(state, model)


def _ran_away(state: TunerState, plan: Plan) -> Ending | None:
    far = (np.abs(state.x) > RUNAWAY * (1 + state.sizes + np.abs(plan.start(0)))).any()
    if not (far or state.value < -1e100 * (1 + abs(state.start_value))):
        return None
    return Ending(
        "diverged",
        f"the objective is unbounded below, or has no minimum this way: it fell to {state.value:.6g} as x "
        f"grew to {np.abs(state.x).max():.3g}; check its sign, add --bounds, or try another start",
    )


def _came_to_rest(state: TunerState, model: Model, plan: Plan) -> Ending | None:
    assessment = model.assessment
    if state.calm < (4 if model.flat or assessment.noisy else 1) or not (assessment.smooth | model.pinned).all():
        return None
    if model.flat and assessment.flare > 1.5:  # more samples will show what narrow probes do not
        return None
    free, no_signal = int((~model.pinned).sum()), not (assessment.signal > 5 * assessment.noise).any()
    if free and (no_signal or (model.flat == free and model.term is None)):
        return Ending(
            "failed",
            "the objective is flat around x, to within its noise, so x may lie on a plateau; check that "
            "it uses x and prints enough digits, or try another start",
        )
    if not assessment.noisy and assessment.survey.design.nodes == stencil.FULL:
        return _converged("x is stationary, as far as the objective's digits can tell", model)
    if assessment.noisy and _accurate_under_noise(state, model, plan):
        return _converged(f"f is within about {state.excess:.1g} of a minimum, at noise {state.noise:.2g}", model)
    return None


def _got_stuck(state: TunerState, model: Model) -> Ending | None:
    if state.stalls < MAX_STALLS or model.assessment.noisy:
        return None
    if not model.step(0.0).prox.exact:
        cause = "the variables are too unevenly scaled for this prox; rescale them, or use one of zone_mpi.prox"
    elif model.assessment.survey.lost.any():
        cause = "it fails nearby; add --bounds that keep x where it works"
    else:
        cause = "it may have a kink, a jump or a flat stretch there; smooth it, or move an l1 term to --l1"
    return Ending("failed", f"no step lowers the objective, yet x is not shown to be stationary: {cause}")


def _accurate_under_noise(state: TunerState, model: Model, plan: Plan) -> bool:
    if plan.settings.tol is None:
        return not plan.spend_budget and state.excess <= NOISE_SHARE * state.noise
    metric = model.metric(0.0)
    spread = metric.basis.reach * np.sqrt(2 * state.excess)
    return bool((spread <= plan.settings.tol * np.maximum(np.abs(state.x), state.sizes)).all())


def _converged(message: str, model: Model) -> Ending:
    if model.flat and model.term is None:
        message += f"; f is flat in {model.flat} direction(s) there, so x is not unique or lies on a plateau"
    return Ending("converged", message)
