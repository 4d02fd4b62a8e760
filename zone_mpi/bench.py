"""python -m zone_mpi.bench: what communication costs."""

from .cli.bench import bench
from .cli.common import run_command

if __name__ == "__main__":
    run_command(bench)
