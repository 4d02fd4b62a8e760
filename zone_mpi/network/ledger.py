"""What was sent, and how long it took."""

from dataclasses import dataclass, field

ACCOUNTS = ("method", "tuning", "monitor")


@dataclass(slots=True)
class Account:
    messages: int = 0
    bytes: int = 0

    def add(self, messages: int, size: int) -> None:
        self.messages += messages
        self.bytes += size


def _accounts() -> dict[str, Account]:
    return {name: Account() for name in ACCOUNTS}


@dataclass(slots=True)
class Ledger:
    """One rank's books.

    `agents` counts vectors between agents, wherever they are hosted. Rank 0's copy covers the whole
    network and is the same at any number of ranks. `ranks` counts what this rank handed to MPI.
    """

    agents: dict[str, Account] = field(default_factory=_accounts)
    ranks: dict[str, Account] = field(default_factory=_accounts)
    exchange_seconds: float = 0.0
    waiting_seconds: float = 0.0


def as_table(accounts: dict[str, Account]) -> dict[str, dict[str, int]]:
    return {name: {"messages": entry.messages, "bytes": entry.bytes} for name, entry in accounts.items()}
