"""Channels from users' files."""

import warnings
from collections.abc import Sequence

import numpy as np

from .. import checks
from ..checks import Array
from ..errors import DesignWarning, InputError
from ..files import Layout, Reading, Variable, open_file, read_variable
from ..files.formats import PathLike
from ..files.saved import read_entry, read_manifest
from ..files.tree import Node
from .axes import AXES, arrange, parse_axes

_ROUNDING_PERCENT = 1e-11  # of the energy: what a DFT in single precision leaves in empty taps


def load_channel(
    path: PathLike,
    *,
    axes: str | Sequence[str] | None = None,
    variable: Variable = None,
    taps: int | None = None,
    normalize: bool = False,
    layout: str | Sequence[str] | None = None,
) -> Array:
    """Read a channel from .mat (v4 to v7.3), .npy, .npz, HDF5, CSV or other text.

    Args:
        path: The file. Its format is told from its contents.
        axes: The file's axes in the order that the saving program shows them, such as
            ``"rx,tx,taps"``, from ``taps``, ``subcarriers``, ``rx``, ``tx`` and ``batch``. Axes
            of length one may be left out. ``batch`` may repeat; axes that are all ``rx``, or all
            ``tx``, are merged. A matrix is ``rx,tx`` by default, and a saved solution needs none.
            Subcarriers become taps by inverse DFT.
        variable: Which array, if there are several: ``"H"``, ``"csi[0].csi"`` (counting from 0),
            ``"csi[:].csi"`` (stacked on a new first axis) or ``"group/name"``. A pair of names is a
            real and an imaginary part.
        taps: Keep this many consecutive taps, those with most energy (cyclically, for
            subcarriers), in each channel of a batch. A `DesignWarning` says what was dropped.
        normalize: Scale each channel to unit mean energy per antenna pair, after ``taps``.
        layout: What the file does not say itself. It names what a table's columns or an array's
            last axis hold, as in ``"index,re,im"`` or ``"db,deg"``, and takes settings for text,
            such as ``"header=yes"``. An error or a warning that needs one gives the words to use.

    Returns:
        The complex channel, ``(..., taps, rx, tx)``.

    Raises:
        InputError: The file is missing, damaged, ambiguous or over a limit.
    """
    return read_channel(path, Layout.parse(layout), axes, variable, taps, normalize)[0]


def read_channel(
    path: PathLike,
    layout: Layout,
    axes: str | Sequence[str] | None,
    variable: Variable,
    taps: int | None,
    normalize: bool,
) -> tuple[Array, str]:
    """What `load_channel` returns, and how the file was read, in one line."""
    names = None if axes is None else parse_axes(axes)
    taps = None if taps is None else checks.count(taps, "taps")
    with open_file(path, layout, whole=variable is None) as root:
        manifest = read_manifest(root) if variable in (None, "channel") else None
        if manifest is None:
            reading = read_variable(root, variable, layout)
            values, names = _arranged(reading, names, layout)
            how = str(reading)
        elif "channel" in manifest["arguments"]:
            values = read_entry(root, manifest["arguments"]["channel"])
            names = names or ["batch"] * (values.ndim - 3) + ["taps", "rx", "tx"]
            values, how = arrange(checks.array(values, "The array"), names), "a saved solution"
        else:
            raise InputError(f"It is a solution of {manifest['design']}, which has no channel.")
    channel = to_taps(values, "subcarriers" in names, taps, normalize)
    lengths = zip(("taps", "rx", "tx"), channel.shape[-3:], strict=True)
    sizes = [f"batch={n}" for n in channel.shape[:-3]] + [f"{name}={n}" for name, n in lengths]
    return (
        channel,
        f"{how} as {','.join(names)}, giving {' '.join(sizes)}" + ", normalised" * normalize,
    )


def _arranged(reading: Reading, names: list[str] | None, layout: Layout) -> tuple[Array, list[str]]:
    values, node = checks.array(reading.values, "The array"), reading.node
    pairs = ""
    if not layout.columns and not np.iscomplexobj(reading.values) and may_hold_pairs(node):
        pairs = (
            " Its values are real, and its last axis has length 2. If that axis holds pairs of a "
            f"real and an imaginary part, give {layout.answer(['re', 'im'])} and leave it "
            "out of axes"
        )
    try:
        names = _default_axes(node) if names is None else names
        values = arrange(_restore_trailing_axes(values, node, names), names)
    except InputError as error:
        raise InputError(f"{error}{pairs}{'.' * bool(pairs)}") from None
    if pairs and len(node.shape) > 2 and not node.matlab:
        message = (
            f"The array is read as {','.join(names)}.{pairs}; if not, {layout.answer(['values'])}."
        )
        warnings.warn(message, DesignWarning, stacklevel=4)
    return values, names


def may_hold_pairs(node: Node) -> bool:
    """Whether an array's last axis could be a real and an imaginary part."""
    return node.shape[-1:] == (2,) and "complex" not in node.label and not node.laid_out


def to_taps(channel: Array, subcarriers: bool, taps: int | None, normalize: bool) -> Array:
    """The steps of `load_channel` that follow once the axes are in order."""
    if subcarriers:
        channel = np.fft.ifft(channel, axis=-3)
    if taps is not None:
        channel = _strongest_taps(channel, taps, cyclic=subcarriers)
    return np.array(_normalized(channel) if normalize else channel, order="C")


def example_axes(node: Node) -> str:
    """Names that fit an array's shape, for a user to put in the right order."""
    long = sum(length > 1 for length in node.shape)
    if node.axes and all(node.axes):
        spare = [name for name in ("rx", "tx", "batch") if name not in node.axes]
        return ",".join([*node.axes, *spare][: len(node.shape)])
    return ",".join(["taps"] if long < 2 else ["batch"] * (long - 3) + ["rx", "tx", "taps"][:long])


def _default_axes(node: Node) -> list[str]:
    if len(node.axes) == len(node.shape) > 1 and all(node.axes):
        return parse_axes(node.axes)
    if len(node.shape) != 2:
        raise InputError(
            f"The array has shape {node.shape}. Say what its axes are, in that order, such as "
            f"axes={example_axes(node)!r}. The names are {', '.join(AXES)}."
        )
    if node.axes and node.axes[0] not in ("", "rx"):
        message = (
            f"The file's index column says that its rows are {node.axes[0]!r}, but without axes "
            f"they are read as 'rx'. Give axes, such as {example_axes(node)!r}."
        )
        warnings.warn(message, DesignWarning, stacklevel=5)
    return ["rx", "tx"]


def _restore_trailing_axes(values: Array, node: Node, names: list[str]) -> Array:
    """MATLAB saves a 2×4×1 array as 2×4. Too many names can also be a mistake, so this is said."""
    if not node.matlab or len(names) <= values.ndim:
        return values
    shape = values.shape + (1,) * (len(names) - values.ndim)
    lengths = ", ".join(f"{name}={length}" for name, length in zip(names, shape, strict=True))
    message = (
        f"The array has shape {values.shape} and is read as {lengths}, since MATLAB drops trailing "
        "axes of length one. If that is right, leave those names out of axes."
    )
    warnings.warn(message, DesignWarning, stacklevel=5)
    return values.reshape(shape)


def _strongest_taps(channel: Array, count: int, *, cyclic: bool = False) -> Array:
    """Each channel's ``count`` consecutive taps with most energy. A warning says what is lost."""
    length = channel.shape[-3]
    if count > length:
        raise InputError(f"taps is {count}, but the channel has only {length}. Ask for no more.")
    if count == length:
        return channel
    energy = (np.abs(_unit_peak(channel)) ** 2).sum(axis=(-1, -2))
    wrapped = np.concatenate([energy, energy[..., : count - 1]], axis=-1) if cyclic else energy
    running = np.insert(wrapped.cumsum(axis=-1), 0, 0, axis=-1)
    windows = running[..., count:] - running[..., :-count]
    # Of windows that differ only by rounding, the first is taken.
    start = (windows >= windows.max(axis=-1, keepdims=True) * (1 - 1e-14)).argmax(axis=-1)
    kept = (start[..., None] + np.arange(count)) % length
    total = np.maximum(energy.sum(axis=-1), 1)  # at least the peak's, unless all is zero
    np.put_along_axis(energy, kept, 0, axis=-1)
    lost = 100 * energy.sum(axis=-1) / total
    where = "in each channel" if start.ndim else f"(from {kept[0]} to {kept[-1]})"
    if lost.max() < _ROUNDING_PERCENT:
        share = "only rounding error" if lost.any() else "only zeros"
    elif start.ndim:
        share = f"{_percent(lost.max(), 'up to ')} of a channel's energy"
    else:
        share = f"{_percent(lost)} of the channel's energy"
    message = f"taps={count} keeps {count} of {length} taps {where} and drops {share}."
    warnings.warn(message, DesignWarning, stacklevel=5)
    return np.take_along_axis(channel, kept[..., None, None], axis=-3)


def _percent(share: float, lead: str = "") -> str:
    return f"{lead}{share:.3g}%" if share >= 0.001 else "less than 0.001%"


def _normalized(channel: Array) -> Array:
    """Each channel scaled to unit mean energy per antenna pair."""
    channel = _unit_peak(channel)
    energy = (np.abs(channel) ** 2).sum(axis=-3, keepdims=True).mean(axis=(-1, -2), keepdims=True)
    if not energy.all():
        where = checks.in_batch(np.argwhere(energy == 0)[0][:-3])
        raise InputError(
            f"The channel is all zeros{where}, so it cannot be normalised. Check the variable."
        )
    return channel / np.sqrt(energy)


def _unit_peak(channel: Array) -> Array:
    """Each channel over its largest magnitude, so that squares neither overflow nor vanish."""
    peak = np.abs(channel).max(axis=(-1, -2, -3), keepdims=True)
    peak[peak == 0] = 1
    return channel.real / peak + 1j * (channel.imag / peak)
