"""The names under which classes are stored, so that pickles outlive a change of layout.

A public class is stored as ``cvxprecode.Name``. The first release stored the module that defined
it, and the two tables here keep those names readable.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar

Public = TypeVar("Public", bound=type)

_PACKAGE = "cvxprecode"

# Modules of the first release that no longer exist, and where what they defined is found today.
_MOVED = {
    "core.formulation": "solving.formulation",
    "designs.bezout": "designs.fir.bezout",
    "designs.sra": "designs.fir.sra",
    "designs.wcra": "designs.fir.wcra",
    "designs.structured_wcra": "designs.fir.structured_wcra",
    "designs._fir": "designs.fir.filter_design",
    "designs.trbd": "designs.block.trbd",
    "designs.ebd": "designs.block.ebd",
    "designs.jpbd": "designs.block.jpbd",
    "designs.sum_rate": "designs.block.sum_rate",
    "designs.block_metrics": "designs.block.metrics",
    "designs.linear_mmse": "designs.transceiver.linear_mmse",
    "designs.widely_linear": "designs.transceiver.widely_linear",
    "designs.partial_response": "designs.transceiver.partial_response",
    "designs.capacity": "designs.covariance.capacity",
    "designs.wideband": "designs.covariance.wideband",
    "designs.block_diagonalization": "designs.multiuser.block_diagonalization",
    "designs.min_power": "designs.multiuser.min_power",
    "designs.max_min_sinr": "designs.multiuser.max_min_sinr",
    "designs.flat_baselines": "designs.multiuser.baselines",
}

_FIRST_HOMES = {
    "channels.doppler": "DopplerFading",
    "core.constraints": "TotalPower PerAntennaPower AntennasOff InterferenceLimit SpectralMask "
    "PeakAmplitude PerUserPower MinRate",
    "core.formulation": "Formulation",
    "core.problem": "Problem",
    "core.solution": "Solution",
    "core.sweep": "Sweep",
    "core.verification": "Verification",
    "designs.bezout": "Bezout",
    "designs.sra": "SRA",
    "designs.wcra": "WCRA",
    "designs.structured_wcra": "StructuredWCRA",
    "designs.trbd": "TRBD time_reversal",
    "designs.ebd": "EBD",
    "designs.jpbd": "JPBD",
    "designs.sum_rate": "SumRate",
    "designs.block_metrics": "block_metrics",
    "designs.linear_mmse": "LinearMMSE",
    "designs.widely_linear": "WidelyLinearMMSE",
    "designs.partial_response": "PartialResponse",
    "designs.capacity": "Capacity",
    "designs.wideband": "Wideband",
    "designs.block_diagonalization": "BlockDiagonalization",
    "designs.min_power": "MinPower",
    "designs.max_min_sinr": "MaxMinSINR",
    "designs.flat_baselines": "maximum_ratio regularized_zero_forcing zero_forcing",
    "errors": "Error InputError InfeasibleError NotConvexError NoClosedFormError SolverError "
    "DesignWarning",
}
_HOME_OF = {name: home for home, names in _FIRST_HOMES.items() for name in names.split()}


def is_ours(module: str) -> bool:
    """Whether a module's name is the package's, or that of a part of it."""
    return module.split(".")[0] == _PACKAGE


def publish(cls: Public) -> Public:
    """Have a class stored under the package's own name, if it is one of the public ones."""
    if is_ours(cls.__module__) and cls.__name__ in sys.modules[_PACKAGE].__all__:
        cls.__module__ = _PACKAGE
    return cls


def first_module(value: Any) -> str:
    """The module of a class or function, as the first release named it."""
    module = str(value.__module__)
    if is_ours(module) and value.__qualname__ in _HOME_OF:
        return f"{_PACKAGE}.{_HOME_OF[value.__qualname__]}"
    return module


class MovedModules:
    """An import hook that lets a pickle of the first release find its modules."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> Any:
        if is_ours(name) and name.removeprefix(f"{_PACKAGE}.") in _MOVED:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        today = import_module(f".{_MOVED[module.__name__.removeprefix(f'{_PACKAGE}.')]}", _PACKAGE)
        vars(module).update({k: v for k, v in vars(today).items() if not k.startswith("__")})
