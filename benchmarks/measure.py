"""What the benchmark scripts share. They run in an active environment: scripts/setup benchmarks."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

HERE = Path(__file__).parent.absolute()


class Timing(NamedTuple):
    seconds: float
    megabytes: float  # the peak of the largest process
    output: str

    @property
    def result(self) -> dict[str, Any]:
        return json.loads(self.output)


def python(ranks: int, *words: object) -> list[str]:
    return [*(["mpirun", "-n", str(ranks)] if ranks > 1 else []), sys.executable, *map(str, words)]


def solver(command: str, ranks: int, flags: str = "") -> list[str]:
    flags = flags.replace("--objective ", f"--objective {HERE}/objectives.py:")
    return python(ranks, "-m", f"zone_mpi.{command}", *flags.split(), "--json")


def timed(words: list[str]) -> Timing:
    """The whole process, in a scratch folder, with one BLAS thread a rank for every contestant."""
    environment = {**os.environ, "OMP_NUM_THREADS": "1", "MPIEXEC_TIMEOUT": "600"}
    with (
        tempfile.TemporaryDirectory() as work,
        tempfile.TemporaryFile("w+") as out,
        tempfile.TemporaryFile("w+") as err,
    ):
        start = time.perf_counter()
        process = subprocess.Popen(words, cwd=work, env=environment, stdin=subprocess.DEVNULL, stdout=out, stderr=err)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        for file in (out, err):
            file.seek(0)
        if process.returncode:
            sys.exit(f"{' '.join(words)} exited with {process.returncode}:\n{err.read()}")
        return Timing(seconds, usage.ru_maxrss / 1024, out.read())
