"""What the tuner carries from one stage to the next."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ...arrays import Array


def _none() -> Array:
    return np.zeros(0)


@dataclass
class TunerState:
    x: Array
    value: float = math.nan  # Σfᵢ at x
    start_value: float = math.nan
    random: bool = False  # some agent's values differ between repeats
    coarse: bool = False  # noise or rounding makes the radii wide
    noise: float = 0.0  # of one evaluation of the sum

    probes: Array = field(default_factory=_none)  # the basis of the next survey
    curvature: Array = field(default_factory=_none)  # the last one, in that basis
    sizes: Array = field(default_factory=_none)  # each variable's natural scale at the start
    trust: float = 0.1  # the longest step, in units of the variables' sizes

    previous: Array = field(default_factory=_none)  # many variables: the last x and gradient
    memory: Array = field(default_factory=_none)

    samples: int = 1
    averaged: float = 0.0  # samples behind the running mean of the iterates
    excess: float = math.inf  # the expected error in f that noise leaves at x

    stages: int = 0
    undone: int = 0
    stalls: int = 0  # stages in a row that gained nothing
    calm: int = 0  # stages in a row that found x stationary

    def export(self) -> dict[str, Any]:
        return {f"leader/tuner/{entry.name}": getattr(self, entry.name) for entry in fields(self)}

    @classmethod
    def restored(cls, arrays: dict[str, Any]) -> "TunerState":
        stored = {entry.name: arrays[f"leader/tuner/{entry.name}"] for entry in fields(cls)}
        return cls(**{name: array if array.ndim else array.item() for name, array in stored.items()})
