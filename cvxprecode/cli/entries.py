"""The entries of a problem file as Python values: numbers, arrays, files and channels."""

import inspect
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pydantic

from .. import checks
from ..channels.axes import arrange, parse_axes
from ..channels.doppler import doppler_channel
from ..channels.fading import exponential_channel, kronecker_channel
from ..channels.load import read_channel, to_taps
from ..channels.paths import channel_from_paths
from ..channels.profiles import profile_channel
from ..channels.response import frequency_response
from ..checks import Array
from ..designs.catalogue import match_name
from ..errors import InputError
from ..files import Layout, open_file, read_variable
from ..files.text import parse_number
from .overrides import as_channel_table
from .readings import record_reading

RANDOM_MODELS: dict[str, Callable[..., Array]] = {
    "kronecker": kronecker_channel,
    "exponential": exponential_channel,
    "profile": profile_channel,
    "doppler": doppler_channel,
}
_MODELS: dict[str, Callable[..., Array]] = {**RANDOM_MODELS, "paths": channel_from_paths}


class _Table(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", strict=True, protected_namespaces=())


class _ArrayFile(_Table):
    file: str
    variable: str | list[str] | None = None
    layout: str | list[str] | None = None


class _Parts(_Table):
    real: Any
    imag: Any = 0.0


class _Channel(_Table):
    normalize: bool = False
    fft_size: Any = None


class _GivenChannel(_Channel):
    axes: str | list[str] | None = None
    taps: Any = None


class _ChannelFile(_GivenChannel, _ArrayFile):
    pass


class _ChannelValues(_GivenChannel):
    values: Any


class _ChannelModel(_Channel):
    model: str
    seed: Any = 0


Schema = TypeVar("Schema", bound=_Table)


def validate(
    schema: type[Schema], table: Mapping[str, Any], where: str, outer: Collection[str] = ()
) -> Schema:
    """A table as its schema. ``outer`` are the keys that belong at the top of the file."""
    try:
        return schema.model_validate(table)
    except pydantic.ValidationError as error:
        # A misspelt key is also a missing one, and the spelling is the cause.
        fault = min(error.errors(), key=lambda one: one["type"] != "extra_forbidden")
    key = str(fault["loc"][0])
    if fault["type"] == "extra_forbidden":
        misplaced = "It belongs at the top of the file, above the first [table]."
        hint = misplaced if key in outer else checks.suggest(key, schema.model_fields)
        raise InputError(f"{where} has no key {key!r}. {hint}")
    if fault["type"] == "missing":
        raise InputError(f"{where} needs the key {key!r}. Add it.")
    raise InputError(f"{key!r} of {where} is {str(table[key])[:60]!r}. {fault['msg']}.")


def schema_of(function: Callable[..., Any], base: type[_Table] = _Table, **more: Any) -> Any:
    """The schema with a key for each argument. The function itself checks the values."""
    keys: dict[str, Any] = {
        name: (Any, ... if parameter.default is parameter.empty else None)
        for name, parameter in inspect.signature(function).parameters.items()
        if name != "rng" and name not in base.model_fields
    }
    return pydantic.create_model(function.__name__, __base__=base, **(keys | more))


def random_seed(entry: Any) -> int | None:
    """The seed of a channel's entry, or None if the channel is not random."""
    if not isinstance(entry, dict) or str(entry.get("model")).strip().lower() not in RANDOM_MODELS:
        return None
    return checks.integer(entry.get("seed", 0), "seed")


@dataclass(frozen=True)
class Entries:
    """Reads the entries of the problem file in ``folder``, whose design has the keys ``outer``.

    ``typed`` is the channel's entry if the command line has a say in it, so that a question about
    that file is put in terms of ``--layout``.
    """

    folder: Path
    outer: Collection[str] = ()
    typed: Any = None

    def arguments(self, table: Mapping[str, Any], skip: Collection[str] = ()) -> dict[str, Any]:
        """The keyword arguments that a table stands for."""
        return {
            key: self.channel(entry) if key == "channel" else self.value(key, entry)
            for key, entry in table.items()
            if key not in skip
        }

    def value(self, key: str, entry: Any) -> Any:
        """A number, a word, a list, ``{ file = … }`` or ``{ real = …, imag = … }``."""
        if isinstance(entry, list):
            if any(isinstance(item, bool) for item in entry):
                raise InputError(f"{key} holds true or false. Give numbers.")
            return [self.value(key, item) for item in entry]
        if isinstance(entry, str) and key != "name" and (number := parse_number(entry)) is not None:
            return number if number.imag else number.real
        if not isinstance(entry, dict):
            return entry
        if "real" in entry or "imag" in entry:
            parts = validate(_Parts, entry, key)
            real = checks.array(self.value(key, parts.real), f"{key}.real", real=True)
            imag = checks.array(self.value(key, parts.imag), f"{key}.imag", real=True)
            if imag.ndim and imag.shape != real.shape:
                raise InputError(f"{key}.real is {real.shape}, but {key}.imag is {imag.shape}.")
            return real + 1j * imag
        if "axes" in entry:
            return self.channel(entry)
        source = validate(_ArrayFile, entry, key)
        path, layout = self._path(source.file), Layout.parse(source.layout, strict=False)
        with open_file(path, layout, whole=source.variable is None) as root:
            reading = read_variable(root, source.variable, layout)
        record_reading(path, f"{reading} as {key}")
        values = reading.values
        # MATLAB and text have no vectors, only matrices of one row or column.
        return values.squeeze() if values.ndim == 2 else values

    def channel(self, entry: Any) -> Array:
        """A channel from a file, from values or from a model."""
        table = as_channel_table(entry)
        sources = [key for key in ("file", "values", "model") if key in table]
        if len(sources) != 1:
            near = [checks.suggest(key, ("file", "values", "model")) for key in table]
            hint = next((text for text in near if text.startswith("Did") and not sources), "")
            raise InputError(
                f"[channel] needs exactly one of file, values and model. {hint}".strip()
            )
        spec: _Channel
        if "model" in table:
            model = _MODELS[name := match_name(str(table["model"]), _MODELS, "channel model")]
            spec = validate(
                schema_of(model, _ChannelModel), table, f"A {name} [channel]", self.outer
            )
            arguments = self.arguments(table, skip=_ChannelModel.model_fields)
            if name in RANDOM_MODELS:
                arguments["rng"] = random_seed(table | {"model": name})
            channel = to_taps(model(**arguments), False, None, spec.normalize)
        elif "file" in table:
            spec = validate(_ChannelFile, table, "[channel]", self.outer)
            path, layout = self._path(spec.file), Layout.parse(spec.layout)
            if entry == self.typed:
                layout = replace(layout, option="--layout '{}'")
            channel, how = read_channel(
                path, layout, spec.axes, spec.variable, spec.taps, spec.normalize
            )
            record_reading(path, how)
        else:
            spec = validate(_ChannelValues, table, "[channel]", self.outer)
            channel = self._inline(spec)
        return channel if spec.fft_size is None else frequency_response(channel, spec.fft_size)

    def _inline(self, spec: _ChannelValues) -> Array:
        values = checks.array(self.value("values", spec.values), "channel")
        names = [] if spec.axes is None else parse_axes(spec.axes)
        channel = arrange(values, names) if names else checks.channel(np.atleast_2d(values))
        taps = None if spec.taps is None else checks.count(spec.taps, "taps")
        return to_taps(channel, "subcarriers" in names, taps, spec.normalize)

    def _path(self, text: str) -> Path:
        typed = self.folder / os.path.expanduser(text)
        return typed if os.path.exists(typed) else self.folder / text.replace("\\", "/")
