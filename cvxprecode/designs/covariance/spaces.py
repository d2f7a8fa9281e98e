r"""Two ways to give a solver a transmit covariance Q: whole, or in a size that is linear in tx.

The textbook models have a ``(tx, tx)`` matrix, on which an interior-point solver spends memory as
tx⁴ and time as tx⁶. But the objective sees only S = R Q Rᴴ, where the few rows of R span the
channel's. With G = Q Rᴴ, the matrix G S⁻¹ Gᴴ gives the same S and is never above Q, so it is at
least as good under every upper limit on power. Antenna n then sends gₙ S⁻¹ gₙᴴ, with gₙ a row of G:
one small cone for each antenna takes the place of the large one.

Both ways work in the real coordinates ``[Re x; Im x]``. A free real covariance is solved more
accurately than the embedding of a complex one, and is no better where everything is proper.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np
import scipy.fft
import scipy.sparse

from ...checks import Array
from ...numerics.linalg import (
    adjoint,
    energy,
    null_space,
    psd_root,
    ratio,
    real_embedding,
    significant,
)
from ...numerics.widely import complex_covariance, complex_rows
from ...solving.formulation import variable

# The sizes of a real Z at which ``_mixed`` pays. A smaller Z is quick anyway, and for one of 32
# rows the denser data cost more than is saved.
_MIXED = range(10, 17)


@dataclass(frozen=True)
class Transmission:
    """The powers that go with one covariance, as cvxpy expressions in the user's units.

    Attributes:
        antenna_power: Makes the power of each antenna.
        received: The power at each other receiver over its limit or floor, by that one's name.
        real_root: After a solve, X with ``X Xᵀ`` the covariance of ``[Re x; Im x]``.
        covariance: Makes E[x xᴴ], if the model holds all of it.
        rules: The constraints that tie these to the covariance.
        cross: The real form of G in the user's units, without the antennas that are off.
    """

    total_power: cp.Expression
    antenna_power: Callable[[], cp.Expression]
    received: Mapping[str, cp.Expression]
    real_root: Callable[[], Array]
    covariance: Callable[[], cp.Expression] | None = None
    rules: list[cp.Constraint] = field(default_factory=list)
    cross: cp.Expression | None = None


@dataclass(frozen=True)
class Space:
    """A covariance ``basis @ Z @ basisᴴ``, with all of Z in the model.

    Attributes:
        basis: Orthogonal columns, so long that Z is of order one however tight the limits are.
        receivers: The rows of each protected receiver over the root of its limit, by name.
        floors: The same for each receiver that must get some power.
        reach: An upper limit on the trace of Z under the named limits.
    """

    basis: Array
    receivers: Mapping[str, Array]
    floors: Mapping[str, Array]
    reach: float

    def variable(self) -> cp.Expression:
        """The real form of Z."""
        return variable((2 * self.basis.shape[1],) * 2, name="covariance", PSD=True)

    def transmit(self, inner: cp.Expression) -> Transmission:
        """What is sent if ``inner`` is the real form of Z."""
        columns = real_embedding(self.basis)

        def antenna_power() -> cp.Expression:
            parts = cp.sum(cp.multiply(columns @ inner, columns), axis=1)
            return parts[: len(self.basis)] + parts[len(self.basis) :]

        return Transmission(
            total_power=cp.trace(np.diag(energy(columns, 0)) @ inner),
            antenna_power=antenna_power,
            received=self._received({**self.receivers, **self.floors}, inner),
            real_root=lambda: columns @ psd_root(inner.value),
            covariance=lambda: complex_covariance(columns @ inner @ columns.T),
            rules=[] if self.basis.any() else [cp.trace(inner) <= 1],  # or it would drift
        )

    def _received(
        self, each: Mapping[str, Array], inner: cp.Expression
    ) -> dict[str, cp.Expression]:
        """The power through some rows, of which the basis misses nothing."""
        seen = {name: real_embedding(rows @ self.basis) for name, rows in each.items()}
        return {name: cp.sum(cp.multiply(rows.T @ rows, inner)) for name, rows in seen.items()}


@dataclass(frozen=True)
class CrossSpace(Space):
    """A covariance of which the model holds Z = R Q Rᴴ and G = Q Rᴴ, where ``R @ basis = I``.

    Its powers are only held from below by those of G Z⁻¹ Gᴴ. So it is exact under upper limits,
    and a relaxation under lower ones.

    Attributes:
        rows: R.
        nulls: Orthonormal rows that must receive nothing.
        amplitudes: The expected amplitude of each antenna, and zero for one that is off.
    """

    rows: Array
    nulls: Array
    amplitudes: Array

    @classmethod
    def within(cls, whole: Space, channel: Array) -> "CrossSpace":
        """The small form of a whole space, for an objective that sees it through ``channel``."""
        basis, lengths = whole.basis, energy(whole.basis, 0)
        # Each floor's rows join R, so that its power is exact and not only held from below.
        blocks = [rows @ basis for rows in (channel, *whole.floors.values())]
        seen = np.vstack([ratio(block, float(np.linalg.norm(block))) for block in blocks])
        _, singular, right = np.linalg.svd(seen, full_matrices=False)
        right = right[: max(np.count_nonzero(significant(singular, len(basis))), 1)]
        amplitudes = np.sqrt(energy(basis, 1) / len(lengths))
        on = amplitudes > 1e-14 * amplitudes.max()
        nulls = adjoint(np.eye(len(basis))[:, on] @ null_space(adjoint(basis[on])))
        rows = right / lengths @ adjoint(basis)
        seen = basis @ adjoint(right)
        return cls(seen, whole.receivers, whole.floors, whole.reach, rows, nulls, amplitudes * on)

    def variable(self) -> cp.Expression:
        """The real form of Z. The antennas' cones keep it positive semidefinite."""
        return variable((2 * len(self.rows),) * 2, name="covariance", symmetric=True)

    def transmit(self, inner: cp.Expression) -> Transmission:
        """What is sent if ``inner`` is the real form of Z."""
        on, size, rules = self.amplitudes > 0, 2 * len(self.rows), []
        # Every cone repeats Z, so it should be a short expression.
        if size in _MIXED or not isinstance(inner, cp.Variable):
            given, inner = inner, _mixed(self.variable(), int(on.sum()))
            rules.append((inner - given)[np.triu_indices(size)] == 0)
        # Row n of G is divided by antenna n's amplitude, which makes every cone of order one.
        cross = variable((2 * on.sum(), size), name="cross")
        shares, cones = _powers(cross, inner)
        spread = scipy.sparse.diags_array(self.amplitudes).tocsc()[:, on]
        antenna_power = spread.power(2) @ shares
        wanted = [(real_embedding(self.rows @ spread), inner)]
        if len(self.nulls):
            wanted.append((real_embedding(self.nulls @ spread / spread.max()), cp.Constant(0.0)))
        received = self._received(self.floors, inner)
        for name, rows in self.receivers.items():
            leak = variable((2 * len(rows), size), name="leak")
            each, more = _powers(leak, inner)
            received[name], cones = cp.sum(each), cones + more
            wanted.append((real_embedding(rows @ spread), leak))
        for matrix, value in wanted:
            weight = 1 / max(float(np.linalg.norm(matrix, 2)), 1.0)
            rules.append(weight * matrix @ cross == weight * value)

        def real_root() -> Array:
            # A null needs more digits than a solver gives, so the equalities are made exact.
            matrix = np.vstack([matrix for matrix, _ in wanted])
            misses = np.vstack([value.value - part @ cross.value for part, value in wanted])
            norms = np.maximum(np.linalg.norm(matrix, axis=1, keepdims=True), 1e-300)
            exact = cross.value + np.linalg.lstsq(matrix / norms, misses / norms, rcond=1e-9)[0]
            # The cones hold to within `slack`. Adding it keeps an unused mode from blowing up.
            values, vectors = np.linalg.eigh(inner.value)
            slack = max(-np.linalg.eigvalsh(cone.args[0].value).min() for cone in cones)
            values = np.maximum(values, 0.0) + 2 * max(slack, 1e-14 * abs(values[-1]), 1e-300)
            return scipy.sparse.block_diag([spread] * 2) @ exact @ vectors / np.sqrt(values)

        return Transmission(
            total_power=cp.sum(antenna_power),
            antenna_power=lambda: antenna_power,
            received=received,
            real_root=real_root,
            rules=rules + cones,
            cross=scipy.sparse.diags_array(np.tile(self.amplitudes[on], 2)) @ cross,
        )


def proper_root(real_root: Array) -> Array:
    """Orthogonal columns F with ``F Fᴴ = E[x xᴴ]``, the longest first, from a ``real_root``."""
    left, singular, _ = np.linalg.svd(complex_rows(real_root), full_matrices=False)
    return (left * singular)[:, : max(np.count_nonzero(singular > 1e-12 * singular[0]), 1)]


def outputs_per_cone(rows: int) -> int:
    """How many antennas share a cone. Each cone repeats Z, which is dear if Z is large."""
    return max(rows // 4, 1)


def gram_below(matrix: cp.Expression, limit: cp.Expression | Array) -> list[cp.Constraint]:
    """``matrixᵀ matrix ⪯ limit`` for a tall real matrix, as one small cone for each few rows."""
    count, size = matrix.shape
    step, rules, parts = max(size // 2, 2), [], []
    for start in range(0, count, step):
        block = matrix[start : start + step]
        parts.append(variable((size, size), name="part", symmetric=True))
        rules.append(cp.bmat([[parts[-1], block.T], [block, np.eye(block.shape[0])]]) >> 0)
    return [*rules, limit - cp.sum(parts) >> 0]


def _mixed(square: cp.Expression, antennas: int) -> cp.Expression:
    """A symmetric variable in turned coordinates, so that each entry holds several unknowns.

    A sparse solver first eliminates the unknowns that stand in the fewest rows. If those are Z's,
    all the antennas' cones merge into one dense matrix. Mixed, each stands in more rows than a cone
    has, and the cones are eliminated first, one at a time.
    """
    if (size := square.shape[0]) not in _MIXED:
        return square
    step = outputs_per_cone(size // 2)
    width = min(np.ceil((size + 2 * step) * np.sqrt(2 * step / antennas)), size)
    groups = np.array_split(np.arange(size), size // width)
    turns = [scipy.fft.dct(np.eye(len(group)), type=4, norm="ortho") for group in groups]
    turn = scipy.sparse.block_diag(turns, "csr")
    return turn @ square @ turn.T


def _powers(
    cross: cp.Expression, inner: cp.Expression
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """Upper limits on the power ``g Z⁻¹ gᴴ`` of each complex row of G, and their cones.

    The cones ``[[Z, gᵀ], [g, T]] ⪰ 0`` are posed as one stack, which cvxpy compiles far faster.
    """
    count, size = cross.shape[0] // 2, cross.shape[1]
    step = min(outputs_per_cone(size // 2), count)
    powers, cones = [], []
    for outputs in np.split(np.arange(count), [count - count % step]):
        if not (width := min(step, len(outputs))):
            continue
        outputs = outputs.reshape(-1, width)
        upper = np.triu_indices(2 * width)
        corner = variable(len(outputs) * len(upper[0]), name="power")
        # Where each entry of each cone stands among the entries of Z, G and the corners T.
        at = np.zeros((len(outputs), size + 2 * width, size + 2 * width), int)
        at[:, :size, :size] = np.arange(size**2).reshape(size, size)
        first = size**2 + size * np.hstack([outputs, outputs + count])
        at[:, :size, size:] = first[:, None, :] + np.arange(size)[:, None]
        places = np.arange(corner.size).reshape(len(outputs), -1)
        at[:, size + upper[0], size + upper[1]] = size**2 + cross.size + places
        at = np.triu(at) + np.triu(at, 1).swapaxes(1, 2)
        entries = cp.hstack([cp.vec(inner, order="C"), cp.vec(cross, order="C"), corner])
        cones.append(cp.reshape(entries[at.ravel()], at.shape, order="C") >> 0)
        real, imaginary = np.split(places[:, upper[0] == upper[1]], 2, axis=1)
        powers.append(corner[real.ravel()] + corner[imaginary.ravel()])
    return cp.hstack(powers), cones
