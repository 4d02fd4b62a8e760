"""python -m zone_mpi.mnet: ZONE-M and its baselines, on a mesh."""

from .cli.common import run_command
from .cli.solve import solve

if __name__ == "__main__":
    run_command(lambda arguments: solve("mnet", arguments))
