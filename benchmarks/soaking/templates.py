"""One problem of each design, and the named constraints that apply to it."""

import cvxpy as cp
import numpy as np

import cvxprecode as cpc

LIFTED = ("Capacity", "LinearMMSE", "WidelyLinearMMSE", "Wideband", "BlockDiagonalization")
"""The designs whose models are in the transmit covariance."""
IN_PRECODER = ("Bezout", "SRA", "WCRA", "StructuredWCRA", "TRBD", "EBD", "Ridge")
"""The designs that are convex in the precoder itself."""
SEARCHED = ("JPBD", "WeightedSumRate", "BroadcastCapacity", "Multicast", "RobustMinPower")
"""The designs that take a user's function by a local search."""
_FILTERS = ("Bezout", "SRA", "WCRA", "StructuredWCRA", "TRBD", "EBD", "JPBD", "PartialResponse")
_BEAMS = ("MinPower", "MaxMinSINR", *SEARCHED[1:])


class Ridge(cpc.Problem):
    """A design as a user would write it, with a constraint of its own."""

    channel: cpc.FlatChannel
    weight: float
    most: float

    def _prepare(self):
        if self.weight < 0 or self.most <= 0:
            raise ValueError("weight is negative, or most is not positive.")

    def _objective(self, precoder):
        (h,) = self.channel
        miss = h @ precoder - np.eye(len(h))
        return np.linalg.norm(miss) ** 2 + self.weight * np.linalg.norm(precoder) ** 2

    def _model(self):
        (h,) = self.channel
        f = cp.Variable(h.T.shape, complex=True)
        cost = cp.sum_squares(h @ f - np.eye(len(h))) + self.weight * cp.sum_squares(f)
        return cpc.Formulation(cp.Minimize(cost), [cp.sum_squares(f) <= self.most], precoder=f)


def template(name, rng, gain, power):
    """A problem on a channel of amplitude ``gain``, with a budget of ``power`` if it has one."""

    def either(*options):
        return options[rng.integers(len(options))]

    taps = gain * cpc.kronecker_channel(taps=2, rx=2, tx=3, rng=rng)
    noise, each = 0.1 * power * gain**2, either(1.0, np.array([1.0, 2.0]))
    budget = {"power": power, "noise": noise}
    group = {"channel": taps, "fft_size": 4}
    mmse = {"streams": 2, **budget, "noise": noise * either(1.0, np.array([[2, 1j], [-1j, 1]]))}
    error = either({"error_std": 0.1 * gain}, {"error_covariance": 0.01 * gain**2 * np.eye(2)})
    arguments = {
        "Bezout": {"channel": taps},
        "SRA": {
            "channel": taps,
            "error_std": 0.1 * gain,
            **either({}, {}, {"tap_correlation": 0.5j, "tx_correlation": 0.3 + 0.4j}),
        },
        "WCRA": {"channel": taps, "radius": 0.5 * gain},
        "StructuredWCRA": {"channel": taps, "radius": 0.3 * gain},
        "TRBD": {"channel": taps, "block": 2},
        "EBD": {"channel": taps, "block": 2, "target_gain": gain},
        "JPBD": {"channel": taps, "block": 2},
        "SumRate": {
            "signal": gain**2 * np.array([1, 3.0]),
            "isi": 0.1 * gain**2 * each,
            "weights": each,
            **budget,
        },
        "LinearMMSE": {
            **mmse,
            "symbols": either(1.0, 1.0, np.diag([2.0, 1.0])),
            "weights": either(1.0, each),
        },
        "WidelyLinearMMSE": {
            **mmse,
            "noise_pseudo": 0.3 * noise,
            "symbol_pseudo": either(0.0, 0.5, 1.0),
        },
        "PartialResponse": {
            "channel": taps,
            "noise": noise,
            "energy": power,
            "target": either("identity", "identity", np.array([[[1, 1j], [0, 1]]]), None),
            **error,
        },
        "Wideband": {**group, "noise": noise},
        "Capacity": {**either(group, {}), **budget},
        "BlockDiagonalization": {"user_antennas": either(1, [1, 1]), "weights": each, **budget},
        "MinPower": {"sinr": each, "noise": noise * each},
        "MaxMinSINR": {**budget, "noise": noise * each},
        "WeightedSumRate": {**budget, "weights": each},
        "BroadcastCapacity": {**budget, "weights": each},
        "Multicast": {"sinr": each, "noise": noise, "groups": either(None, [0, 1])},
        "RobustMinPower": {"sinr": each, "noise": noise, "radius": 0.03 * gain},
        "Ridge": {"weight": 0.1 * gain**2, "most": gain**-2},
    }[name]
    design = Ridge if name == "Ridge" else getattr(cpc, name)
    return design(**arguments if name == "SumRate" else {"channel": taps[:1], **arguments})


def constraints(name, rng, gain, power):
    """Up to three that apply to a design. The generator sets their limits."""
    protected = gain * cpc.kronecker_channel(taps=2, rx=rng.integers(1, 3), tx=3, rng=rng)
    protected = protected[: rng.integers(1, 3) if name in (*_FILTERS, "Capacity") else 1]
    per_user = np.ones(2) if rng.random() < 0.6 else 1.0
    offered = [(2, lambda: cpc.TotalPower(power))]
    if name != "SumRate":
        offered += [
            (5, lambda: cpc.PerAntennaPower(power * np.ones(3))),
            (1, lambda: cpc.PerAntennaPower(power)),
            (2, lambda: cpc.GroupPower([[0], [1, 2]], power * per_user)),
            (3, lambda: cpc.InterferenceLimit(protected, power * gain**2)),
            (1, lambda: cpc.AntennasOff([0])),
            (0.2, lambda: cpc.MinReceivedPower(protected, power * gain**2)),
        ]
    if name not in ("SumRate", "Wideband"):
        offered += [
            (0.2 if name in (*LIFTED, *SEARCHED) else 1.5, lambda: cpc.PeakAmplitude(power**0.5))
        ]
    if name not in ("SumRate", "Wideband"):
        offered += [(0.4 if name in _BEAMS else 0.05, lambda: cpc.ConstantModulus())]
    if name in ("Bezout", "SRA", "WCRA", "Ridge"):
        offered += [(0.2, lambda: cpc.MinSINR(per_user, noise=0.1))]
    if name in ("MinPower", "WeightedSumRate", "BlockDiagonalization"):
        offered += [(2 if name == "WeightedSumRate" else 0.4, lambda: cpc.MinSINR(per_user))]
    if name in _FILTERS:
        offered += [(2, lambda: cpc.SpectralMask((0.1, 0.3), power))]
    if name in ("SumRate", "BlockDiagonalization", *_BEAMS):
        each = 1.0 if name == "Multicast" else per_user
        offered += [(3, lambda: cpc.PerUserPower(power * each))]
    if name in ("SumRate", "BlockDiagonalization", "WeightedSumRate"):
        offered += [(3, lambda: cpc.MinRate(per_user))]
    shares = np.array([share for share, _ in offered])
    count = rng.choice(4, p=[0.12, 0.58, 0.24, 0.06])
    chosen = rng.choice(len(offered), count, p=shares / shares.sum())
    return [offered[index][1]() for index in chosen]
