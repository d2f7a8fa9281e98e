"""What ``simulate`` is asked to run: a solution, a channel and the options, checked."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..core.solution import Solution
from ..designs.block.block_design import BlockDesign
from ..designs.fir.filter_design import FIRDesign
from ..designs.multiuser.flat_design import FlatDesign
from ..designs.transceiver.mmse_design import MMSEDesign
from ..designs.transceiver.partial_response import PartialResponse
from ..errors import InputError
from ..numerics.linalg import energy
from .modulation import Constellation
from .receivers import RECEIVERS


@dataclass(frozen=True)
class Scenario:
    """A solution and the options of ``simulate`` that shape its link."""

    solution: Solution
    channel: Any
    modulation: Any
    receiver: str | None
    powers: Any
    track_gain: bool

    def __post_init__(self) -> None:
        if not isinstance(self.solution, Solution):
            raise InputError(
                f"simulate() got a {type(self.solution).__name__}. Give a Solution: "
                "problem.closed_form(), problem.solve() or problem.evaluate(precoder)."
            )
        if self.solution.precoder is None:
            raise InputError(
                f"A solution of {self.design} has no precoder. Simulate the precoder's solution, "
                "and give an allocation as powers=."
            )
        if self.powers is not None and not isinstance(self.problem, BlockDesign):
            raise InputError(
                f"powers is for TRBD, EBD and JPBD. The precoder of {self.design} holds its powers."
            )
        if self.receiver is not None:
            if not isinstance(self.receiver, str) or self.receiver not in RECEIVERS:
                raise InputError(f"receiver is {self.receiver!r}. {checks.suggest('', RECEIVERS)}")
            fixed = FIRDesign | FlatDesign | BlockDesign | PartialResponse
            if isinstance(self.problem, fixed) or self.solution.receiver is not None:
                raise InputError(f"{self.design} decides its own receiver. Leave receiver out.")

    @property
    def problem(self) -> Any:
        """The problem that was solved."""
        return self.solution.problem

    @property
    def design(self) -> str:
        """Its name."""
        return type(self.problem).__name__

    @cached_property
    def true(self) -> Array:
        """The channel that the symbols cross."""
        if self.channel is None:
            return self.designed
        true = checks.channel(self.channel)
        if true.shape[-2:] != self.designed.shape[-2:]:
            raise InputError(
                f"channel has (rx, tx) = {true.shape[-2:]}, but the design is for "
                f"{self.designed.shape[-2:]}. Give (..., taps, rx, tx) with the same antennas."
            )
        return true

    @cached_property
    def draws(self) -> tuple[int, ...]:
        """The batch axes of the solution and the channel together."""
        batches = self.problem._batch, self.true.shape[:-3]
        try:
            return np.broadcast_shapes(*batches)
        except ValueError:
            raise InputError(
                "The solution is a batch {} and channel a batch {}. Make them equal.".format(
                    *batches
                )
            ) from None

    @property
    def energy(self) -> Array:
        """What is sent per symbol time, or per block."""
        if isinstance(self.problem, BlockDesign):
            return (self.user_powers * energy(self.solution.precoder, (-1, -2, -3))).sum(axis=-1)
        return np.sum(self.solution.antenna_power, axis=-1)

    @cached_property
    def designed(self) -> Array:
        """The channel that the solution was designed for."""
        designed = getattr(self.problem, "channel", self.channel)
        if designed is None:
            raise InputError(f"{self.design} has no argument named channel. Give one as channel=.")
        return checks.channel(designed)

    @property
    def believed(self) -> Array:
        """The channel from which the receiver takes its gains."""
        return self.true if self.track_gain else self.designed

    @cached_property
    def real_symbols(self) -> bool:
        """Whether the design expects a symbol to have one real dimension."""
        if not isinstance(self.problem, MMSEDesign) or not np.any(
            getattr(self.problem, "symbol_pseudo", 0)
        ):
            return False
        ranks = np.count_nonzero(self.problem._real_link.variances, axis=-1)
        return bool(np.all(ranks <= self.problem.streams))

    @cached_property
    def constellation(self) -> Constellation:
        """What the symbols are drawn from."""
        usual = "bpsk" if self.real_symbols else "qpsk"
        named = Constellation.named(usual if self.modulation is None else self.modulation)
        # A design is for one pseudo-covariance, so it gets the symbols with their turns undone.
        return replace(named, turns=()) if self.real_symbols else named

    @cached_property
    def user_powers(self) -> Array:
        """Of a block design, ``(*draws, users)``."""
        given = self.powers.powers if isinstance(self.powers, Solution) else self.powers
        powers = checks.nonnegative_array(1.0 if self.powers is None else given, "powers")
        return fitted(powers, "powers", (*self.draws, self.true.shape[-2]))


def fitted(values: Array, name: str, shape: tuple[int, ...], hint: str = "") -> Array:
    """One value for each draw and receiver."""
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise InputError(
            f"{name} has shape {values.shape}, but the link's (..., receivers) is {shape}. Give "
            f"one number, or one for each receiver.{hint}"
        ) from None
