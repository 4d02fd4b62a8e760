"""python -m zone_mpi.paper: the paper's experiments."""

from .cli.common import run_command
from .cli.paper import paper

if __name__ == "__main__":
    run_command(paper)
