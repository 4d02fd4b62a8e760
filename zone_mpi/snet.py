"""python -m zone_mpi.snet: ZONE-S and its baselines, on a star."""

from .cli.common import run_command
from .cli.solve import solve

if __name__ == "__main__":
    run_command(lambda arguments: solve("snet", arguments))
