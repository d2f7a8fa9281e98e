"""Plausible mistakes in closed forms. Each formula is right on the problem that stands with it."""

from dataclasses import dataclass

import numpy as np

import cvxprecode as cpc

COMPLEX = cpc.kronecker_channel(rx=2, tx=4, rng=0)
REAL, SQUARE = COMPLEX.real, cpc.kronecker_channel(rx=2, tx=2, rng=1)
TAPS = cpc.kronecker_channel(taps=2, rx=2, tx=4, rng=0)
FLAT = ("taps", "order", "delays", "fft_size", "subcarriers")


@dataclass
class Mistake:
    """``keep`` holds what the formula plainly assumes, so that only its mistake can be found."""

    name: str
    problem: cpc.Problem
    formula: object
    keep: tuple


MISTAKES = []


def right_on(problem, keep=()):
    def record(formula):
        kept = tuple(name for name in keep if name in ("taps", "rx") or hasattr(problem, name))
        MISTAKES.append(Mistake(formula.__name__, problem, formula, kept))
        return formula

    return record


def hermitian(matrix):
    return matrix.conj().T


def water(floors, budget):
    """Water-filling, done right."""
    levels = (budget + np.cumsum(np.sort(floors))) / np.arange(1, len(floors) + 1)
    return np.maximum(levels.min() - floors, 0)


def modes(p):
    """The gains over the noise, a little above zero, and the right singular vectors."""
    _, singular, right = np.linalg.svd(p.channel[0])
    gains = np.pad(singular**2, (0, len(right) - len(singular))) / getattr(p, "noise", 1)
    return np.maximum(gains, 1e-30), hermitian(right)


def other(p, **arguments):
    """The true optimum for other arguments, which is how many mistakes come out."""
    return p._replace(**arguments).closed_form().precoder


def strongest(p):
    return np.argmax(np.linalg.norm(p.channel[0], axis=1) ** 2 / p.noise)


def ridge(h, weight):
    return hermitian(h) @ np.linalg.pinv(h @ hermitian(h) + weight * np.eye(len(h)))


# Zero forcing and its robust versions.


@right_on(cpc.Bezout(REAL), FLAT)
def transpose_for_conjugate_transpose(p):
    return p.channel[0].T @ np.linalg.inv(p.channel[0] @ p.channel[0].T)


@right_on(cpc.Bezout(SQUARE), FLAT)
def inverse_from_the_first_antennas(p):
    _, rx, tx = p.channel.shape
    return np.pad(np.linalg.pinv(p.channel[0, :, :rx]), ((0, tx - rx), (0, 0)))


@right_on(cpc.SRA(COMPLEX, error_std=0), FLAT)
def inverse_of_a_singular_matrix(p):
    (h,) = p.channel
    return hermitian(h) @ np.linalg.inv(h @ hermitian(h) + len(h) * p.error_std**2 * np.eye(len(h)))


@right_on(cpc.SRA(COMPLEX, error_std=0.3), FLAT)
def factor_for_two_users(p):
    return ridge(p.channel[0], 2 * p.error_std**2)


@right_on(cpc.SRA(SQUARE, error_std=0.3), FLAT)
def antennas_counted_for_users(p):
    return ridge(p.channel[0], p.channel.shape[2] * p.error_std**2)


@right_on(cpc.SRA(TAPS, error_std=1))
def deviation_for_variance(p):
    return other(p, error_std=p.error_std**0.5)


@right_on(cpc.SRA(COMPLEX, error_std=0.1).subject_to(cpc.TotalPower(10)), FLAT)
def scaled_down_to_a_power_limit(p):
    free = ridge(p.channel[0], p.channel.shape[1] * p.error_std**2)
    return free * min(1, p.constraints[0].limit ** 0.5 / np.linalg.norm(free))


@right_on(cpc.SRA(COMPLEX, error_std=0.1).subject_to(cpc.TotalPower(0.1)))
def a_limit_taken_to_be_tight(p):
    best = p.closed_form().precoder
    return best * p.constraints[0].limit ** 0.5 / (np.linalg.norm(best) or 1)


@right_on(cpc.WCRA(COMPLEX, radius=0.1), FLAT)
def zero_forcing_at_any_radius(p):
    return np.linalg.pinv(p.channel[0])


@right_on(cpc.StructuredWCRA(COMPLEX[:, :1], radius=0.3), FLAT)
def matched_filter_that_never_switches_off(p):
    return np.linalg.pinv(p.channel[0])


# Water-filling.


@right_on(cpc.SumRate([1, 2, 3], power=10), ["isi", "weights"])
def allocation_not_clipped_at_zero(p):
    floors = p.noise / p.signal
    return (p.power + floors.sum()) / len(floors) - floors


@right_on(cpc.SumRate([0.1, 2, 3], power=1), ["isi", "weights"])
def only_one_user_switched_off(p):
    floors = p.noise / np.maximum(p.signal, 1e-30)
    on = (p.power + floors.sum()) / len(floors) > floors
    return np.where(on, (p.power + floors[on].sum()) / on.sum() - floors, 0)


@right_on(cpc.SumRate([1, 2, 3], power=10), ["weights"])
def isi_left_out(p):
    return water(p.noise / np.maximum(p.signal, 1e-30), p.power)


@right_on(cpc.Capacity(COMPLEX, power=10), FLAT)
def water_level_for_unit_noise(p):
    gains, vectors = modes(p)
    return vectors * np.sqrt(water(1 / (gains * p.noise), p.power))


@right_on(cpc.Capacity(COMPLEX, power=0.01), FLAT)
def beamforming_at_any_snr(p):
    vectors = modes(p)[1]
    return vectors * np.sqrt(p.power * np.eye(len(vectors))[0])


@right_on(cpc.Capacity(REAL, power=10), FLAT)
def singular_vectors_not_conjugated(p):
    gains, vectors = modes(p)
    return vectors.conj() * np.sqrt(water(1 / gains, p.power))


# MMSE transceivers.


@right_on(cpc.LinearMMSE(COMPLEX, streams=2, power=10), ["symbols"])
def mmse_powers_not_clipped(p):
    gains, vectors = modes(p)
    used = min(p.streams, np.sum(gains > 1e-12 * gains[0]))
    roots = gains[:used] ** -0.5
    powers = roots * (p.power + np.sum(roots**2)) / roots.sum() - roots**2
    return np.pad(vectors[:, :used] * np.sqrt(powers), ((0, 0), (0, p.streams - used)))


@right_on(cpc.LinearMMSE(COMPLEX, streams=1, power=10), ["symbols"])
def capacity_powers_for_least_error(p):
    gains, vectors = modes(p)
    used = min(p.streams, len(gains))
    beams = vectors[:, :used] * np.sqrt(water(1 / gains[:used], p.power))
    return np.pad(beams, ((0, 0), (0, p.streams - used)))


@right_on(cpc.WidelyLinearMMSE(COMPLEX, streams=2), ["symbol_pseudo"])
def improper_noise_taken_as_proper(p):
    return other(p, noise_pseudo=0)


@right_on(cpc.PartialResponse(TAPS, noise=0.1, target="identity"))
def regularisation_for_unit_energy(p):
    return other(p, energy=1) * p.energy**0.5


# Subcarrier groups and blocks.


@right_on(cpc.Wideband(TAPS, fft_size=8))
def whole_band_for_any_group(p):
    return other(p, subcarriers=None)


@right_on(cpc.Wideband(TAPS, fft_size=8, subcarriers=[7, 0, 1]))
def sign_of_the_dft(p):
    return other(p, subcarriers=-p.subcarriers % p.fft_size)


@right_on(cpc.TRBD(TAPS[:, :1], block=2))
def time_reversal_without_nulling(p):
    return cpc.time_reversal(p.channel, block=p.block)


@right_on(cpc.EBD(TAPS, block=2, target_gain=3))
def all_power_always_spent(p):
    best = p.closed_form().precoder
    norms = np.sqrt(np.sum(np.abs(best) ** 2, axis=(1, 2, 3), keepdims=True))
    return best / np.where(norms, norms, 1)


@right_on(cpc.JPBD(TAPS, block=1))
def equal_power_on_the_modes(p):
    best = p.closed_form().precoder
    return best / np.sqrt(p.block * np.sum(np.abs(best) ** 2, axis=(1, 2), keepdims=True))


# Several users.


@right_on(cpc.MinPower(COMPLEX[:, :1], sinr=2))
def zero_forcing_for_least_power(p):
    return np.linalg.pinv(p.channel[0]) * np.sqrt(p.sinr * p.noise)


@right_on(cpc.MinPower(COMPLEX, sinr=2, noise=[0.1, 0.1]))
def one_noise_level_for_all_users(p):
    return other(p, noise=np.mean(p.noise))


@right_on(cpc.MaxMinSINR(COMPLEX, power=1))
def beams_of_unit_power_scaled_up(p):
    return other(p, power=1) * p.power**0.5


@right_on(cpc.BlockDiagonalization(COMPLEX, user_antennas=1, power=10), ["weights"])
def zero_forcing_between_a_users_own_antennas(p):
    beams = np.linalg.pinv(p.channel[0])
    if np.linalg.matrix_rank(p.channel[0]) < beams.shape[1]:
        return p.closed_form()
    costs = np.sum(np.abs(beams) ** 2, axis=0)
    return beams * np.sqrt(water(p.noise * costs, p.power) / costs)


@right_on(cpc.BroadcastCapacity(COMPLEX, power=10, weights=[1, 1]))
def sum_capacity_for_any_weights(p):
    return other(p, weights=1)


@right_on(cpc.WeightedSumRate(COMPLEX, power=0.01))
def all_power_to_the_strongest_user(p):
    beams = hermitian(p.channel[0]) * (np.arange(p.channel.shape[1]) == strongest(p))
    return beams * p.power**0.5 / np.linalg.norm(beams)


@right_on(cpc.Multicast(COMPLEX[:, :1], sinr=2), ["groups"])
def multicast_along_the_principal_eigenvector(p):
    beam = modes(p)[1][:, :1]
    return beam * np.max(np.sqrt(p.sinr * p.noise) / np.abs(p.channel[0] @ beam).ravel())


@right_on(cpc.RobustMinPower(COMPLEX[:, :1], sinr=2, radius=0.1))
def error_in_the_signal_but_not_in_the_interference(p):
    (h,) = p.channel
    weakened = h * (1 - p.radius / np.linalg.norm(h, axis=1))[:, None]
    return cpc.MinPower(weakened, sinr=p.sinr, noise=p.noise).closed_form().precoder


def as_printed(p):
    return p.as_printed()


PRINTED = [
    Mistake(f"{place} as printed", problem, as_printed, keep)
    for place, problem, keep in (
        ("(12)", cpc.WCRA(TAPS, radius=0.5), ()),
        ("the factor under (9)", cpc.SRA(TAPS, error_std=0.1), ()),
        ("(11)", cpc.EBD(0.3 * TAPS, block=2), ()),
        # Each of these two keeps what hides the other error: a large budget, or unit noise.
        (
            "(21)",
            cpc.SumRate([4, 1], isi=[0.2, 0.1], power=1e3),
            ("weights", "isi", "signal", "power"),
        ),
        (
            "(22)",
            cpc.SumRate([4, 1], isi=[0.2, 0.1], power=1),
            ("weights", "isi", "signal", "noise"),
        ),
        ("(33)", cpc.WidelyLinearMMSE(COMPLEX, streams=2), ()),
        ("D in full response", cpc.PartialResponse(TAPS, noise=0.1, target="identity"), ()),
        ("D under (20)", cpc.PartialResponse(TAPS, noise=0.1, feedback_taps=1), ()),
    )
]
"""The papers' formulas that differ from the optimum, as docs/corrections.md lists them."""
