"""MinPower against cvxpy by hand, flat block diagonalisation against pyphysim, and the memory of
StructuredWCRA.

The peer is optional: ``pip install --no-deps pyphysim`` and ``pip install numba configobj``.
"""

import sys

import cvxpy as cp
import numpy as np
from harness import best_time, peak_bytes, report

import cvxprecode as cpc


def structured_wcra() -> None:
    """Print the time and the peak memory of this process. Call it before anything else."""
    channel = cpc.kronecker_channel(taps=5, rx=2, tx=8, rng=0)
    solution = cpc.StructuredWCRA(channel, radius=0.9, delays=4).solve()
    assert solution.status == "optimal"
    megabytes = peak_bytes() / 1e6
    verdict = "met" if megabytes < 1000 else "MISSED"
    print(
        f"StructuredWCRA at 8x2, order 4: {solution.seconds:.2g} s, and {megabytes:.0f} MB for the "
        f"whole process (under 1 GB: {verdict})\n"
    )


def by_hand(channel: np.ndarray, sinr: float, *, real: bool) -> float:
    """The cone program in complex variables as it is usually written, or stacked into real ones."""
    users, tx = channel.shape
    if real:
        beams = cp.Variable((2 * tx, users))
        inphase = np.hstack([channel.real, -channel.imag]) @ beams
        heard = [inphase, np.hstack([channel.imag, channel.real]) @ beams]
    else:
        beams = cp.Variable((tx, users), complex=True)
        inphase, heard = cp.real(channel @ beams), [channel @ beams]
    leaks = [cp.multiply(1 - np.eye(users), part) for part in heard]
    unwanted = cp.norm(cp.hstack([*leaks, np.ones((users, 1))]), axis=1)
    met = np.sqrt(sinr) * unwanted <= cp.diag(inphase)
    return cp.Problem(cp.Minimize(cp.sum_squares(beams)), [met]).solve(solver=cp.CLARABEL)


def min_power() -> None:
    channel, sinr = cpc.kronecker_channel(rx=16, tx=32, rng=0)[0], 10.0

    def ours() -> float:
        return cpc.MinPower(channel, sinr=sinr).closed_form().objective

    formula = best_time(ours, repeats=100)
    for real, label in (
        (False, "MinPower closed form, 16 users and 32 antennas"),
        (True, "… against that model stacked into real variables"),
    ):
        assert np.isclose(by_hand(channel, sinr, real=real), ours(), rtol=1e-6)
        report(label, formula, best_time(lambda real=real: by_hand(channel, sinr, real=real)), 100)


def block_diagonalization() -> None:
    try:
        from pyphysim.comm.blockdiagonalization import BlockDiagonalizer
    except ImportError:
        print("pyphysim is not installed, so block diagonalisation is skipped.", file=sys.stderr)
        return
    channels, users, noise = cpc.kronecker_channel(rx=6, tx=6, batch=1000, rng=0), 3, 0.1
    peer = BlockDiagonalizer(users, 1 / users, noise)

    def theirs() -> list[np.ndarray]:
        return [peer.block_diagonalize(channel[0])[1] for channel in channels]

    def ours() -> cpc.Solution:
        return cpc.BlockDiagonalization(channels, user_antennas=2, noise=noise).closed_form()

    # The peer limits each user's power, so its precoders are scaled up to the same total.
    precoders, best = np.array(theirs()), ours()
    precoders /= np.linalg.norm(precoders, axis=(1, 2), keepdims=True)
    other = best.problem.evaluate(precoders)
    assert (other.status == "feasible").all()
    lead = best.objective / other.objective - 1
    assert lead.min() > -1e-12
    times = best_time(ours, repeats=20), best_time(theirs)
    report("1,000 flat block diagonalisations at 6x6, against pyphysim's loop", *times, 5)
    print(f"\nIts sum rate over the peer's, at equal power: {lead.min():.1e} to {lead.max():.1e}")


if __name__ == "__main__":
    structured_wcra()
    min_power()
    block_diagonalization()
