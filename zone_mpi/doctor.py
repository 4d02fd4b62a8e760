"""python -m zone_mpi.doctor: checks an MPI set-up."""

from .cli.common import run_command
from .cli.doctor import doctor

if __name__ == "__main__":
    run_command(doctor)
