"""The designs under power limits as plain cvxpy models, which share no code with the package.

A limit is a pair ``(A, c)``, for ``‖A F‖² <= c``. Channels are ``(taps, rx, tx)``.
"""

import cvxpy as cp
import numpy as np
import scipy.linalg

import cvxprecode as cpc


def gaussian(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def convolution(channel, samples):
    taps = len(channel)
    return sum(np.kron(np.eye(taps + samples - 1, samples, -t), channel[t]) for t in range(taps))


def pairs(constraints, tx, samples=1):
    """Named constraints as limits, from their definitions."""
    found = []
    for item in constraints:
        if isinstance(item, cpc.InterferenceLimit):
            found.append((convolution(item.channel, samples), item.limit))
        elif isinstance(item, cpc.SpectralMask):
            nodes, weights = np.polynomial.legendre.leggauss(12)
            half = np.ptp(item.band) / 2
            turns = np.outer(np.mean(item.band) + half * nodes, np.arange(samples))
            spectrum = np.sqrt(half * weights)[:, None] * np.exp(-2j * np.pi * turns)
            found.append((np.kron(spectrum, np.eye(tx)), item.limit))
        else:
            groups = [range(tx)]
            if isinstance(item, cpc.PerAntennaPower):
                groups = [[n] for n in range(tx)]
            elif isinstance(item, cpc.GroupPower):
                groups = item.groups
            elif isinstance(item, cpc.AntennasOff):
                groups = [item.indices]
            for group, limit in zip(groups, np.broadcast_to(item.limit, len(groups)), strict=True):
                found.append((np.kron(np.eye(samples), np.eye(tx)[list(group)]), limit))
    return found


def solved(objective, rules):
    return cp.Problem(objective, rules).solve(solver=cp.CLARABEL)


def on_precoder(F, limits):
    return [cp.norm(A @ F, "fro") <= np.sqrt(c) if c else A @ F == 0 for A, c in limits]


def real(matrix):
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def covariance(tx, limits, *nulls):
    """The covariance of ``[Re x; Im x]``, within the null space of the limits of zero."""
    rows = np.vstack([np.zeros((1, tx)), *nulls, *(A for A, c in limits if not c)])
    basis = real(scipy.linalg.null_space(rows))
    return basis @ cp.Variable((basis.shape[1],) * 2, PSD=True) @ basis.T


def on_covariance(Q, limits):
    return [cp.trace(real(A) @ Q @ real(A).T) <= c for A, c in limits if c]


def rate(H, Q, noise):
    return cp.log_det(np.eye(2 * len(H)) + 2 * real(H) @ Q @ real(H).T / noise) / np.log(4)


def capacity(problem, limits):
    H = problem.channel[0]
    Q = covariance(H.shape[1], limits)
    rules = [cp.trace(Q) <= problem.power, *on_covariance(Q, limits)]
    return solved(cp.Maximize(rate(H, Q, problem.noise)), rules)


def block_diagonalization(problem, limits):
    users = np.split(problem.channel[0], 2)
    Qs = [covariance(other.shape[1], limits, other) for other in users[::-1]]
    rates = [rate(H, Q, problem.noise) for H, Q in zip(users, Qs, strict=True)]
    rules = [cp.trace(sum(Qs)) <= problem.power, *on_covariance(sum(Qs), limits)]
    return solved(cp.Maximize(sum(rates)), rules)


def mmse(problem, limits):
    """For as many white symbols as receive antennas. With proper noise it is also LinearMMSE."""
    H = problem.channel[0]
    noise, pseudo = (
        np.ravel(getattr(problem, name, 0))[0].real for name in ("noise", "noise_pseudo")
    )
    G = real(H) / np.sqrt(np.repeat([noise + pseudo, noise - pseudo], len(H)) / 2)[:, None]
    Q, identity = covariance(H.shape[1], limits), np.eye(len(G))
    rules = [cp.trace(Q) <= problem.power, *on_covariance(Q, limits)]
    return solved(cp.Minimize(cp.matrix_frac(identity, identity + G @ Q @ G.T) / 2), rules)


def wideband(problem, limits):
    """The relaxation of ``F Fᴴ`` to a matrix between 0 and I."""
    responses = np.fft.fft(problem.channel, problem.fft_size, axis=0)
    R, tx = np.mean([H.conj().T @ H for H in responses], axis=0), responses.shape[-1]
    Q = covariance(tx, limits)
    rules = [cp.trace(Q) == problem.streams, np.eye(2 * tx) / 2 >> Q, *on_covariance(Q, limits)]
    return solved(cp.Maximize(cp.trace(real(R) @ Q)), rules)


def sinr_cones(problem, W, sinr):
    H = problem.channel[0] / np.sqrt(np.reshape(problem.noise, (-1, 1)))
    return [
        cp.norm(cp.hstack([h @ W, np.ones(1)])) <= np.sqrt(1 + 1 / sinr) * cp.real(h @ W[:, k])
        for k, h in enumerate(H)
    ]


def min_power(problem, limits):
    W = cp.Variable(problem.channel[0].T.shape, complex=True)
    rules = sinr_cones(problem, W, np.ravel(problem.sinr)[0]) + on_precoder(W, limits)
    return solved(cp.Minimize(cp.sum_squares(W)), rules)


def share_of_limits(problem, limits, sinr):
    """The least share of all its limits with which MaxMinSINR reaches a level."""
    W, root = cp.Variable(problem.channel[0].T.shape, complex=True), cp.Variable()
    limits = [*limits, (np.eye(W.shape[0]), problem.power)]
    rules = [cp.norm(A @ W, "fro") <= root * np.sqrt(c) if c else A @ W == 0 for A, c in limits]
    return solved(cp.Minimize(root), rules + sinr_cones(problem, W, sinr)) ** 2


def wcra(problem, limits):
    gamma = convolution(problem.channel, problem.order + 1)
    F = cp.Variable((gamma.shape[1], problem.channel.shape[1]), complex=True)
    misses = cp.norm(gamma @ F - np.eye(len(gamma), F.shape[1]), axis=0)
    cost = cp.sum(misses + problem.radius * cp.norm(F, axis=0))
    return solved(cp.Minimize(cost), on_precoder(F, limits))
