"""Objects and trials that the first release stored in version1/, and that must still open.

Run as a script with that release on the path, it writes those files.
"""

import json
import pickle
import sys
from functools import partial
from pathlib import Path

import numpy as np

import cvxprecode as cpc
from cvxprecode import SRA, zero_forcing

FOLDER = Path(__file__).parent / "version1"
VERSIONS = {"python": list(sys.version_info[:2]), "numpy": np.__version__}


def channel(*shape):
    """Whole numbers, which are the same on every machine."""
    return np.random.default_rng(0).integers(-9, 10, (*shape, 2)) @ [0.125, 0.125j]


def problems():
    taps, flat, limit = channel(2, 2, 5), channel(2, 4), cpc.TotalPower(0.9)
    return [
        cpc.Bezout(taps).subject_to(cpc.AntennasOff([0])),
        cpc.SRA(taps, error_std=0.1).subject_to(cpc.PerAntennaPower(0.05)),
        cpc.WCRA(channel(3, 2, 2, 5), radius=0.5),
        cpc.StructuredWCRA(taps, radius=0.3).subject_to(cpc.PeakAmplitude(0.2)),
        cpc.TRBD(taps, block=2).subject_to(cpc.SpectralMask((0.1, 0.2), 0.1)),
        cpc.EBD(taps, block=2).subject_to(cpc.InterferenceLimit(channel(1, 1, 5), 0.1)),
        cpc.JPBD(taps, block=2).subject_to(limit),
        cpc.SumRate([2, 1], isi=0.1, power=[1, 3]).subject_to(
            cpc.MinRate(0.1), cpc.PerUserPower(2)
        ),
        cpc.LinearMMSE(flat, streams=2).subject_to(limit),
        cpc.WidelyLinearMMSE(flat, streams=2),
        cpc.PartialResponse(taps, noise=0.1, target="identity"),
        cpc.Wideband(taps, streams=2, fft_size=8),
        cpc.Capacity(flat),
        cpc.BlockDiagonalization(flat, user_antennas=1),
        cpc.MinPower(flat, sinr=2),
        cpc.MaxMinSINR(flat),
    ]


def objects():
    posed = problems()
    link = cpc.simulate(posed[1].closed_form(), noise=0.1, rng=0)
    return {
        "problems": posed,
        "solutions": [problem.solve() for problem in posed],
        "verification": posed[1].verify(),
        "sweep": posed[1].sweep("PerAntennaPower", [0.02, 0.05]),
        "error": cpc.InfeasibleError("in conflict", ["TotalPower"], {"TotalPower": 1.0}),
        "fading": cpc.DopplerFading(),
        "link": link,
        "trials": cpc.monte_carlo(lambda rng: rng.random(), 3, rng=0),
        "names": [getattr(cpc, name) for name in cpc.__all__ if not name.endswith("Channel")],
    }


def trial(posed, rng):
    """It reads every design, and a class and a function that have moved."""
    assert SRA
    assert zero_forcing
    return rng.random() + len(posed)


def run(folder):
    # The module's name is part of a trial's identity.
    trial.__module__ = "first_release"
    return cpc.monte_carlo(partial(trial, problems()), 2, rng=0, checkpoint=folder)


if __name__ == "__main__":
    (FOLDER / "objects.pickle").write_bytes(pickle.dumps(objects()))
    with_function = problems()[1].subject_to(lambda v: v.total_power <= 0.1)
    (FOLDER / "function.pickle").write_bytes(pickle.dumps(with_function.solve()))
    (FOLDER / "versions.json").write_text(json.dumps(VERSIONS))
    run(FOLDER / "checkpoints")
