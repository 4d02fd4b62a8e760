"""Keeps a job from hanging: stop requests, stalls, and failures that other ranks are slow to notice."""

import math
import threading
from collections.abc import Callable
from time import perf_counter
from typing import Self

import numpy as np

from ..errors import InputError, RunError
from ..network.roll_call import RollCall
from ..network.world import World, abort
from ..oracles.oracle import Activity
from ..text import listed, say
from .plan import Plan

STOP_GRACE = 2.0  # seconds to reach a pause after a stop request, before work is abandoned
FAILURE_GRACE = 4.0  # seconds for all ranks to learn of a failure, before a command aborts them


class Stopper:
    """Signals and the time limit. A signal handler may call `request`: it only sets flags."""

    def __init__(self, started: float | None = None) -> None:
        self.activity = Activity()
        self.started = perf_counter() if started is None else started
        self._deadline = math.inf
        self._signal: str | None = None

    def limit(self, seconds: float | None) -> None:
        self._deadline = self.started + (seconds or math.inf)

    def request(self, signal: str) -> None:
        self._signal = signal
        self.activity.halt_at = min(self.activity.halt_at, perf_counter() + STOP_GRACE)

    def enforce_limit(self) -> None:
        if perf_counter() >= self._deadline:
            self.activity.halt_at = min(self.activity.halt_at, self._deadline + STOP_GRACE)

    def lift(self) -> None:
        """Lets the last evaluations finish."""
        self._deadline = self.activity.halt_at = math.inf

    @property
    def reason(self) -> str | None:
        """A signal's name, or `time_limit`."""
        return self._signal or ("time_limit" if perf_counter() >= self._deadline else None)


class Watchdog:
    """A thread sees an evaluation that never returns; a roll call sees a rank that is frozen."""

    def __init__(self, world: World, stopper: Stopper, may_abort: bool) -> None:
        self.last_words: Callable[[RunError], object] = lambda error: None
        self._world = world
        self._stopper = stopper
        self._plan: Plan | None = None
        self._warning = self._timeout = math.inf
        self._warned_at = -math.inf
        self._failure: tuple[float, Exception] | None = None
        self._roll_call: RollCall | None = None
        self._closed = threading.Event()
        if may_abort:
            world.on_error = self._note_failure
        self._thread = threading.Thread(target=self._patrol, name="zone_mpi watchdog", daemon=True)
        self._thread.start()

    def arm(self, plan: Plan) -> None:
        self._plan = plan
        self._timeout = plan.settings.stall_timeout or math.inf
        self._warning = min(plan.settings.stall_warning or math.inf, self._timeout)
        if self._world.size > 1:
            self._roll_call = RollCall(self._world, self._warning, self._ranks_silent)
            self._world.while_waiting += [self._roll_call, self._check_wait]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        # Any other exception has left the ranks out of step, and a collective would hang.
        if self._roll_call is not None and isinstance(error, InputError | RunError | None):
            self._roll_call.close()
        self._closed.set()
        self._thread.join()

    def _note_failure(self, error: Exception) -> None:
        self._failure = self._failure or (perf_counter(), error)

    def _patrol(self) -> None:
        activity = self._stopper.activity
        while not self._closed.wait(0.25):
            self._stopper.enforce_limit()
            # Later ranks hold back a little, so that a failure on many is told once.
            turn = FAILURE_GRACE + min(self._world.rank, 8) / 2
            if self._failure is not None and perf_counter() > self._failure[0] + turn:
                self._end(self._failure[1])
            agent, seconds = activity.agent, perf_counter() - activity.since
            if agent is not None and seconds > self._warning:
                self._stalled(f"waiting for agent {agent}, {seconds:.0f} s into one evaluation", seconds, agent)

    def _ranks_silent(self, ranks: list[int], seconds: float) -> None:
        assert self._plan is not None
        agents = np.flatnonzero(np.isin(self._plan.hosts, ranks)).tolist()
        who = f"agent {listed(agents)} on rank {listed(ranks)}" if agents else "the controller on rank 0"
        self._stalled(f"waiting for {who}, silent for {seconds:.0f} s", seconds, agents[0] if agents else None)

    def _check_wait(self, seconds: float) -> None:
        if seconds > self._timeout + 10:  # ranks 0 and 1, which would have ended the job, are stuck too
            self._ranks_silent([0, 1], seconds)

    def _stalled(self, what: str, seconds: float, agent: int | None) -> None:
        if seconds > self._timeout:
            self._end(RunError(f"stalled, and ended by --stall-timeout: {what}", agent))
        now = perf_counter()
        if now - self._warned_at > max(seconds / 2, 10 * self._warning if self._warning < 1 else self._warning):
            self._warned_at = now
            say(f"warning: stalled? {what} (--stall-timeout ends such a job)")

    def _end(self, error: Exception) -> None:
        try:
            say(f"error: {error}")
            if isinstance(error, RunError):
                self.last_words(error)
        finally:
            abort(2 if isinstance(error, InputError) else 1)
