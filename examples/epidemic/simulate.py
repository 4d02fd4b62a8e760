"""A stand-alone epidemic simulator, calibrated as a program, with one town to an agent.

    mpirun -n 4 python -m zone_mpi.mnet --x0 0.5,0.2 --bounds 0.01:2 \
        --command 'python examples/epidemic/simulate.py examples/epidemic/town{agent}.csv'

It reads the daily rates of infection and recovery, runs an SIR model, and prints its misfit to the
town's weekly counts of the ill. The counts are made up: this model at 0.35 and 0.12, with 5% noise.
"""

import math
import sys

STEPS_A_DAY = 10


def ill_each_week(infection: float, recovery: float, people: float, ill: float, weeks: int) -> list[float]:
    susceptible, counts = people - ill, []
    for _ in range(weeks):
        for _ in range(7 * STEPS_A_DAY):
            caught = infection * susceptible * ill / people / STEPS_A_DAY
            susceptible, ill = susceptible - caught, ill + caught - recovery * ill / STEPS_A_DAY
        counts.append(ill)
    return counts


if __name__ == "__main__":
    infection, recovery = map(float, sys.stdin.read().split())
    with open(sys.argv[1]) as table:  # noqa: PTH123 (importing pathlib would slow every evaluation)
        rows = [[float(cell) for cell in line.split(",")] for line in list(table)[1:]]
    (_, people, first), seen = rows[0], [row[2] for row in rows[1:]]
    simulated = ill_each_week(infection, recovery, people, first, len(seen))
    print(sum((math.log1p(a) - math.log1p(b)) ** 2 for a, b in zip(simulated, seen, strict=True)))
