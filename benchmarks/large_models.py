"""``verify()`` under per-antenna limits, with 4 receive antennas or users and up to 256 antennas.

Each case runs in a process of its own, so that the peak memory is its own. Times are CPU times.
The group of subcarriers has 2 taps and 2 receive antennas. Name some cases on the command line to
run only those.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor

from harness import peak_bytes

import cvxprecode as cpc

RX, POWER, SINR, SIZES = 4, 10.0, 10.0, (64, 256)

CASES = {
    "Capacity": {"power": POWER},
    "LinearMMSE": {"power": POWER, "streams": RX},
    "WidelyLinearMMSE": {"power": POWER, "streams": RX, "noise_pseudo": 0.5},
    "BlockDiagonalization": {"power": POWER, "user_antennas": 2},
    "MinPower": {"sinr": SINR},
    "MaxMinSINR": {"power": POWER},
    "Capacity, 16 subcarriers": {"power": POWER, "fft_size": 16},
}


def answer(case: str, tx: int) -> bool:
    """Whether the optimum is proved. A group of subcarriers has no closed form to verify."""
    name, _, group = case.partition(",")
    taps, rx = (2, RX // 2) if group else (1, RX)
    channel = cpc.kronecker_channel(taps=taps, rx=rx, tx=tx, rng=1)
    problem = getattr(cpc, name)(channel, **CASES[case])
    # MinPower has no budget, so its antennas share 20% more than its optimum without limits.
    total = 1.2 * problem.closed_form().objective if name == "MinPower" else POWER
    problem = problem.subject_to(cpc.PerAntennaPower(total / tx))
    return bool(problem.solve().status == "optimal" if group else problem.verify().proved)


def measure(case: str) -> tuple[list[float], float, bool]:
    """The seconds at each size, the process's peak megabytes, and whether all were proved."""
    answer(case, 32)  # loads cvxpy
    seconds, proved = [], True
    for tx in SIZES:
        start = time.process_time()
        proved &= answer(case, tx)
        seconds.append(time.process_time() - start)
    return seconds, peak_bytes() / 1e6, proved


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(CASES):
        sys.exit(f"No case is called {min(unknown)!r}. Choose from {list(CASES)}.")
    print("| Design | 64 antennas | 256 antennas | Growth | Peak memory | Result |")
    print("|---|---|---|---|---|---|")
    for case in sys.argv[1:] or CASES:
        with ProcessPoolExecutor(1) as pool:
            (small, large), megabytes, proved = pool.submit(measure, case).result()
        cells = f"{small:.2g} s | {large:.2g} s | {large / small:.1f}× | {megabytes:.0f} MB"
        print(f"| {case} | {cells} | {'proved' if proved else 'not proved'} |", flush=True)
