"""How mesh ranks agree on the round at which to pause, with no collective in the rounds."""

from time import perf_counter
from typing import Any, Self

import numpy as np

from ..errors import Halt
from .exchange import Exchange
from .mpi import MPI
from .world import World


class Meeting:
    """When its own clock says so, each rank names the last round that it has begun, and begins no
    other until all have spoken. The largest round named is one that every rank can still reach, so
    it becomes the `limit`. Polls repeat until all stand there, or one has halted.

    A rank that is blocked in an exchange speaks from inside its wait.
    """

    def __init__(self, world: World, exchange: Exchange, seconds: float, begun: int, limit: int) -> None:
        self.begun = begun
        self.limit = limit
        self.due = perf_counter() + seconds
        self._world = world
        self._exchange = exchange
        self._seconds = seconds
        self._said = np.zeros(4, np.int64)
        self._poll: Any = None
        self._in_round = True
        self._halted = False
        self._over = False

    def __enter__(self) -> Self:
        self._world.while_waiting.append(self._speak_while_blocked)
        return self

    def __exit__(self, *_: object) -> None:
        self._world.while_waiting.remove(self._speak_while_blocked)

    def confer(self, halted: bool) -> bool:
        """Called between rounds, when due, at the limit or after a halt. True once the pause begins."""
        self._in_round = False
        while not self._halted and not self._over:
            self._speak(halted, busy=False)
            self._world.wait(self._poll.Test)
            self._listen()
            if self.begun < self.limit and not (halted or self._halted):
                self._in_round = True
                return False
        if self._halted:
            most = np.array([self._exchange.count])
            self._world.wait(self._world.comm.Iallreduce(MPI.IN_PLACE, most, MPI.MAX).Test)
            self._exchange.pad(int(most[0]))
        return True

    def _speak_while_blocked(self, waited: float) -> None:
        if self._in_round and perf_counter() >= self.due:
            self._speak(halted=False, busy=True)
            if self._poll.Test():
                self._listen()
                if self._halted:
                    raise Halt("neighbour")

    def _speak(self, halted: bool, busy: bool) -> None:
        if self._poll is None:
            self._said[:] = self.begun, -self.begun, halted, busy
            if self._world.size > 1:
                self._world.ledger.ranks["monitor"].add(1, self._said.nbytes)
            self._poll = self._world.comm.Iallreduce(MPI.IN_PLACE, self._said, MPI.MAX)

    def _listen(self) -> None:
        latest, minus_earliest, halted, busy = self._said.tolist()
        self._poll = None
        self.limit = latest
        self.due = perf_counter() + self._seconds
        self._halted = bool(halted)
        self._over = latest == -minus_earliest and not busy
