"""python -m zone_mpi.report: a page on finished runs."""

from .cli.common import run_command
from .cli.report import report

if __name__ == "__main__":
    run_command(report)
