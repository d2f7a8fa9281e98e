"""A time-variant channel, its estimates, and what they tell the transmitter."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array, Seed
from ..errors import InputError
from ..limits import check_memory
from ..names import publish
from ..numerics.linalg import psd_root
from .fading import channel_shape, complex_normal
from .pilots import sound_channel

_SCENARIOS = {"S1": slice(None), "S2": slice(1), "S3": slice(1, None)}


@publish
@dataclass(frozen=True, kw_only=True)
class DopplerFading:
    r"""The Rayleigh channel of the partial-response paper's section IV, block by block.

    Paths with an exponential power delay profile $p(\tau)$ are seen through a raised-cosine pulse
    $g$, and change from block to block with a Gaussian Doppler spectrum. Antenna pairs are
    independent, and each has

    $$E[h_{q+i}(m) h_q^*(n)] = e^{-2(\pi f_D i T_b)^2}
    \int g(mT - \tau) g(nT - \tau) p(\tau) d\tau.$$

    The paths have unit power, of which the taps collect about ``1 - rolloff / 4``. A history is
    ``(..., past + 1, taps, rx, tx)``, with the current block first. The defaults are the paper's,
    except ``taps`` and ``precursors``, which it leaves open.

    Attributes:
        taps: Number of symbol-spaced taps, precursors included.
        precursors: Taps before the first path, which the pulse's tails reach.
        rolloff: Of the pulse, from 0 to 1.
        delay_spread: The time constant of $p$, in seconds.
        sample_time: The symbol interval $T$, in seconds.
        doppler: The standard deviation $f_D$ of the Doppler spectrum, in hertz.
        block_time: The time $T_b$ between blocks, in seconds.

    >>> fading = DopplerFading()
    >>> history = fading.draw(rx=3, tx=3, past=2, rng=0)
    >>> estimates = fading.estimate(history, noise=0.01, pilot_energy=10, rng=1)
    >>> mean, covariance = fading.posterior(estimates, "S3", noise=0.01, pilot_energy=10)
    >>> mean.shape, covariance.shape
    ((11, 3, 3), (11, 11))
    """

    taps: int = 11
    precursors: int = 2
    rolloff: float = 0.3
    delay_spread: float = 50e-9
    sample_time: float = 50e-9
    doppler: float = 50.0
    block_time: float = 5e-4

    def __post_init__(self) -> None:
        for name, check in (
            ("taps", checks.count),
            ("precursors", checks.integer),
            ("rolloff", checks.nonnegative),
            ("delay_spread", checks.positive),
            ("sample_time", checks.positive),
            ("doppler", checks.nonnegative),
            ("block_time", checks.positive),
        ):
            object.__setattr__(self, name, check(getattr(self, name), name))
        if self.rolloff > 1:
            raise InputError(f"rolloff is {self.rolloff:g}. Give a fraction from 0 to 1.")
        if self.precursors >= self.taps:
            raise InputError(
                f"All {self.taps} taps would be precursors. Give more taps, or precursors below "
                f"{self.taps}."
            )

    @cached_property
    def tap_covariance(self) -> Array:
        """The covariance ``(taps, taps)`` of one antenna pair's taps in one block."""
        spread = self.delay_spread / self.sample_time
        # Gauss-Legendre on panels short enough for both the pulse and the profile.
        width = min(1.0, 2 * spread)
        panels = int(np.ceil(min(36 * spread, self.taps + 1000) / width))
        check_memory(400.0 * self.taps * (panels + self.taps), f"A model of {self.taps} taps")
        nodes, weights = np.polynomial.legendre.leggauss(12)
        delay = width * (np.arange(panels)[:, None] + (nodes + 1) / 2)
        power = (width / 2 * weights * np.exp(-delay / spread) / spread).ravel()
        time = np.arange(self.taps)[:, None] - self.precursors - delay.ravel()
        pulse = _raised_cosine(time, self.rolloff)
        return checks.frozen((pulse * power) @ pulse.T)

    def draw(
        self, *, rx: int, tx: int, past: int = 0, batch: int | Sequence[int] = (), rng: Seed = None
    ) -> Array:
        """A history ``(*batch, past + 1, taps, rx, tx)``: this block, then earlier ones."""
        shape = channel_shape(batch, self.taps, rx, tx)
        blocks = checks.integer(past, "past") + 1
        white = complex_normal(checks.generator(rng), (*shape[:-3], blocks, *shape[-3:]))
        history = _along(psd_root(self._block_correlation(blocks)), white, -4)
        return _along(psd_root(self.tap_covariance), history, -3)

    def estimate(
        self, channel: ArrayLike, *, noise: float, pilot_energy: float, rng: Seed = None
    ) -> Array:
        """Each block's linear MMSE estimate (28), from Zadoff-Chu pilots received in noise.

        Args:
            channel: ``(..., taps, rx, tx)``, such as a history.
            noise: The noise variance per receive antenna.
            pilot_energy: The total energy of the pilots observed from one transmit antenna.
            rng: A seed or a ``Generator`` for the noise. Do not reuse the channel's seed.

        Returns:
            The estimates, shaped like ``channel``.
        """
        variance = _error_variance(noise, pilot_energy)
        sounded = sound_channel(self._checked(channel, "channel"), variance, checks.generator(rng))
        if variance == 0:
            return sounded
        power, modes = self._modes
        return _along((modes * (power / (power + variance))) @ modes.T, sounded, -3)

    def posterior(
        self,
        estimates: ArrayLike,
        scenario: Literal["S1", "S2", "S3"] = "S1",
        *,
        noise: float,
        pilot_energy: float = 1.0,
    ) -> tuple[Array, Array]:
        """The mean of the current channel and its error covariance (31), given the estimates.

        With ``noise=0`` the estimates are taken as exact. On the true history that is perfect
        (``"S2"``) or delayed (``"S3"``) knowledge; on noisy estimates it is the naive approach.

        Args:
            estimates: A history of estimates, ``(..., past + 1, taps, rx, tx)``.
            scenario: The estimates to use: all (``"S1"``), current (``"S2"``) or past (``"S3"``).
            noise: As given to ``estimate``.
            pilot_energy: As given to ``estimate``.

        Returns:
            The ``channel`` ``(..., taps, rx, tx)`` and the ``error_covariance`` ``(taps, taps)``
            for ``PartialResponse``.
        """
        if not isinstance(scenario, str) or scenario not in _SCENARIOS:
            raise InputError(f"scenario is {scenario!r}. Choose from: {', '.join(_SCENARIOS)}.")
        history = self._checked(estimates, "estimates")
        if history.ndim < 4 or (scenario == "S3" and history.shape[-4] == 1):
            raise InputError(
                f"estimates has shape {history.shape}. Give (..., past + 1, taps, rx, tx), the "
                "current block first; scenario S3 needs past to be at least 1."
            )
        variance = _error_variance(noise, pilot_energy)
        if variance == 0 and scenario != "S3":
            return history[..., 0, :, :, :].copy(), np.zeros((self.taps, self.taps))

        # The covariance is blocks ⊗ taps ⊗ I and the pilots' noise is white, so each eigenmode
        # of the taps has a small Wiener filter of its own across the blocks.
        known = _SCENARIOS[scenario]
        correlation = self._block_correlation(history.shape[-4])
        among, with_now = correlation[known, known], correlation[0, known]
        power, modes = self._modes
        shrink = (power / (power + variance))[:, None, None]  # of the estimator (28)
        observed = shrink * among + (1 - shrink) * np.eye(len(among))
        weights = np.linalg.pinv(observed, hermitian=True) @ with_now
        error = power * np.maximum(1 - shrink.ravel() * (weights @ with_now), 0)
        in_modes = _along(modes.T, history[..., known, :, :, :], -3)
        mean = _along(modes, (weights.T[..., None, None] * in_modes).sum(axis=-4), -3)
        return mean, (modes * error) @ modes.T

    @cached_property
    def _modes(self) -> tuple[Array, Array]:
        power, modes = np.linalg.eigh(self.tap_covariance)
        return np.maximum(power, np.finfo(float).tiny), modes

    def _block_correlation(self, blocks: int) -> Array:
        check_memory(40.0 * blocks**2, f"A history of {blocks} blocks")
        lag = self.block_time * np.arange(blocks)
        return scipy.linalg.toeplitz(np.exp(-2 * (np.pi * self.doppler * lag) ** 2))

    def _checked(self, value: ArrayLike, name: str) -> Array:
        channel = checks.channel(value, name)
        if channel.shape[-3] != self.taps:
            raise InputError(
                f"{name} of shape {channel.shape} has {channel.shape[-3]} taps on axis -3, but "
                f"the model has {self.taps}. Use a model with the same number of taps."
            )
        return channel


def doppler_channel(
    *,
    taps: int = DopplerFading.taps,
    rx: int,
    tx: int,
    precursors: int = DopplerFading.precursors,
    rolloff: float = DopplerFading.rolloff,
    delay_spread: float = DopplerFading.delay_spread,
    sample_time: float = DopplerFading.sample_time,
    batch: int | Sequence[int] = (),
    rng: Seed = None,
) -> Array:
    """One block of ``DopplerFading``, which describes the arguments and draws whole histories.

    Returns:
        The channel, ``(*batch, taps, rx, tx)``.
    """
    fading = DopplerFading(
        taps=taps,
        precursors=precursors,
        rolloff=rolloff,
        delay_spread=delay_spread,
        sample_time=sample_time,
    )
    return fading.draw(rx=rx, tx=tx, batch=batch, rng=rng)[..., 0, :, :, :]


def _raised_cosine(time: Array, rolloff: float) -> Array:
    # Two sincs equal cos(πx) / (1 - 4x²), without its 0/0 at x = ±1/2.
    window = np.pi / 4 * (np.sinc(rolloff * time + 0.5) + np.sinc(rolloff * time - 0.5))
    return np.sinc(time) * window


def _error_variance(noise: float, pilot_energy: float) -> float:
    return checks.nonnegative(noise, "noise") / checks.positive(pilot_energy, "pilot_energy")


def _along(matrix: Array, values: Array, axis: int) -> Array:
    return np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)
