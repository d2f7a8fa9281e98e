"""The power delay profiles of the ITU and 3GPP standards."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .. import checks
from ..checks import Array, Seed
from ..errors import InputError
from .fading import channel_shape, complex_normal
from .paths import channel_from_paths

_NOMINAL_DELAY_SPREAD = 100e-9  # 3GPP TR 38.901, table 7.7.3-1


@dataclass(frozen=True)
class Profile:
    """One table of a standard.

    Attributes:
        source: The standard that defines it.
        delays: In nanoseconds, or in units of the delay spread if ``scalable``.
        powers_db: The mean power of each path.
        scalable: Whether the user chooses the delay spread.
        line_of_sight: Whether the first path has a constant amplitude.
    """

    source: str
    delays: tuple[float, ...]
    powers_db: tuple[float, ...]
    scalable: bool = False
    line_of_sight: bool = False


# The figures are as tabulated in IT++ (M.1225), srsRAN (TS 36.104) and Sionna (TR 38.901).
_ITU = "ITU-R M.1225"
_LTE = "3GPP TS 36.104, annex B.2"
_NR = "3GPP TR 38.901, section 7.7.2"

# fmt: off
PROFILES = {
    "pedestrian-a": Profile(_ITU, (0, 110, 190, 410), (0, -9.7, -19.2, -22.8)),
    "pedestrian-b": Profile(
        _ITU, (0, 200, 800, 1200, 2300, 3700), (0, -0.9, -4.9, -8, -7.8, -23.9)
    ),
    "vehicular-a": Profile(_ITU, (0, 310, 710, 1090, 1730, 2510), (0, -1, -9, -10, -15, -20)),
    "vehicular-b": Profile(
        _ITU, (0, 300, 8900, 12900, 17100, 20000), (-2.5, 0, -12.8, -10, -25.2, -16)
    ),
    "epa": Profile(_LTE, (0, 30, 70, 90, 110, 190, 410), (0, -1, -2, -3, -8, -17.2, -20.8)),
    "eva": Profile(
        _LTE,
        (0, 30, 150, 310, 370, 710, 1090, 1730, 2510),
        (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9),
    ),
    "etu": Profile(
        _LTE, (0, 50, 120, 200, 230, 500, 1600, 2300, 5000), (-1, -1, -1, 0, 0, 0, -3, -5, -7)
    ),
    "tdl-a": Profile(
        _NR,
        (0, 0.3819, 0.4025, 0.5868, 0.4610, 0.5375, 0.6708, 0.5750, 0.7618, 1.5375, 1.8978, 2.2242,
         2.1718, 2.4942, 2.5119, 3.0582, 4.0810, 4.4579, 4.5695, 4.7966, 5.0066, 5.3043, 9.6586),
        (-13.4, 0, -2.2, -4, -6, -8.2, -9.9, -10.5, -7.5, -15.9, -6.6, -16.7,
         -12.4, -15.2, -10.8, -11.3, -12.7, -16.2, -18.3, -18.9, -16.6, -19.9, -29.7),
        scalable=True,
    ),
    "tdl-b": Profile(
        _NR,
        (0, 0.1072, 0.2155, 0.2095, 0.2870, 0.2986, 0.3752, 0.5055, 0.3681, 0.3697, 0.5700, 0.5283,
         1.1021, 1.2756, 1.5474, 1.7842, 2.0169, 2.8294, 3.0219, 3.6187, 4.1067, 4.2790, 4.7834),
        (0, -2.2, -4, -3.2, -9.8, -1.2, -3.4, -5.2, -7.6, -3, -8.9, -9,
         -4.8, -5.7, -7.5, -1.9, -7.6, -12.2, -9.8, -11.4, -14.9, -9.2, -11.3),
        scalable=True,
    ),
    "tdl-c": Profile(
        _NR,
        (0, 0.2099, 0.2219, 0.2329, 0.2176, 0.6366, 0.6448, 0.6560,
         0.6584, 0.7935, 0.8213, 0.9336, 1.2285, 1.3083, 2.1704, 2.7105,
         4.2589, 4.6003, 5.4902, 5.6077, 6.3065, 6.6374, 7.0427, 8.6523),
        (-4.4, -1.2, -3.5, -5.2, -2.5, 0, -2.2, -3.9,
         -7.4, -7.1, -10.7, -11.1, -5.1, -6.8, -8.7, -13.2,
         -13.9, -13.9, -15.8, -17.1, -16, -15.7, -21.6, -22.8),
        scalable=True,
    ),
    "tdl-d": Profile(
        _NR,
        (0, 0, 0.035, 0.612, 1.363, 1.405, 1.804, 2.596, 1.775, 4.042, 7.937, 9.424, 9.708, 12.525),
        (-0.2, -13.5, -18.8, -21, -22.8, -17.9, -20.1, -21.9, -22.9, -27.8, -23.6, -24.8, -30,
         -27.7),
        scalable=True,
        line_of_sight=True,
    ),
    "tdl-e": Profile(
        _NR,
        (0, 0, 0.5133, 0.5440, 0.5630, 0.5440, 0.7112, 1.9092,
         1.9293, 1.9589, 2.6426, 3.7136, 5.4524, 12.0034, 20.6519),
        (-0.03, -22.03, -15.8, -18.1, -19.8, -22.9, -22.4, -18.6,
         -20.8, -22.6, -22.3, -25.6, -20.2, -29.8, -29.2),
        scalable=True,
        line_of_sight=True,
    ),
}
# fmt: on


def profile_channel(
    profile: str,
    *,
    sample_rate: float,
    rx: int,
    tx: int,
    taps: int | None = None,
    delay_spread: float | None = None,
    method: Literal["nearest", "sinc"] = "nearest",
    batch: int | Sequence[int] = (),
    rng: Seed = None,
) -> Array:
    """A fading channel with a standard power delay profile.

    Each path fades independently on each antenna pair (Rayleigh). The line-of-sight path of TDL-D
    and TDL-E has a constant amplitude and one random phase for all pairs, as between broadside
    arrays. The mean powers of the paths add up to one.

    Args:
        profile: ``"pedestrian-a"``, ``"pedestrian-b"``, ``"vehicular-a"``, ``"vehicular-b"``
            (ITU-R M.1225); ``"epa"``, ``"eva"``, ``"etu"`` (3GPP TS 36.104); ``"tdl-a"`` to
            ``"tdl-e"`` (3GPP TR 38.901).
        sample_rate: Taps per second.
        rx: Receive antennas or users.
        tx: Transmit antennas.
        taps: Number of taps, as in ``channel_from_paths``.
        delay_spread: The rms delay spread of a TDL profile in seconds; 100 ns by default.
        method: How paths become taps, as in ``channel_from_paths``.
        batch: Leading axes of independent draws.
        rng: A seed or a ``Generator``.

    Returns:
        The channel, ``(*batch, taps, rx, tx)``.

    >>> profile_channel("pedestrian-b", sample_rate=960e3, rx=2, tx=4, taps=4, rng=0).shape
    (4, 2, 4)
    """
    name = str(profile).lower().replace("_", "-").replace(" ", "-")
    if name not in PROFILES:
        raise InputError(f"There is no profile {profile!r}. Choose from: {', '.join(PROFILES)}.")
    table = PROFILES[name]
    if delay_spread is None:
        unit = _NOMINAL_DELAY_SPREAD if table.scalable else 1e-9
    elif table.scalable:
        unit = checks.positive(delay_spread, "delay_spread")
    else:
        raise InputError(
            f"The delays of {name!r} are fixed by {table.source}. Leave delay_spread out, or use "
            "a TDL profile."
        )

    generator = checks.generator(rng)
    shape = channel_shape(batch, len(table.delays), rx, tx)
    gains = complex_normal(generator, shape)
    if table.line_of_sight:
        gains[..., 0, :, :] = np.exp(2j * np.pi * generator.random((*shape[:-3], 1, 1)))
    powers = 10 ** (np.array(table.powers_db) / 10)
    gains *= np.sqrt(powers / powers.sum())[:, None, None]
    delays = unit * np.array(table.delays)
    return channel_from_paths(gains, delays, sample_rate, taps=taps, method=method)
