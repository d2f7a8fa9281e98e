"""A feasible precoder that is as good as SciPy's SLSQP can find.

A bound, an "optimal" or an "infeasible" is false exactly if there is such a witness against it. A
witness meets every rule to rounding, so the search need not be trusted, only the definition.
"""

import numpy as np
import scipy.optimize

from .rules import Cap, Equation, Margin, as_complex, as_real

_STEP = 1e-7
_INSIDE = 3e-9  # the search keeps this far from each limit
_EXACT = 1e-13
_ITERATIONS = 30


class Search:
    """Works in ``z``, where ``origin + basis @ z`` meets every equation and caps are of order 1.

    Args:
        size: The expected norm of a precoder.
    """

    def __init__(self, made, size):
        self.made = made
        self.origin, free = _solve_equations(made)
        caps = [
            matrix / limit**0.5
            for rule in made.rules
            if isinstance(rule, Cap)
            for matrix, limit in zip(rule.matrices, rule.limits, strict=True)
            if limit > 0
        ]
        self.basis = free
        if free.size:
            stacked = np.vstack([*caps, np.eye(len(free)) / size])
            _, lengths, right = np.linalg.svd(stacked @ free, full_matrices=False)
            self.basis = free @ right.T / np.maximum(lengths, 1 / size)
        self._owners = np.repeat(np.eye(len(caps)), [*map(len, caps)], axis=1) if caps else None
        if caps:
            self._slopes, self._offsets = (
                np.vstack(caps) @ self.basis,
                np.vstack(caps) @ self.origin,
            )
        self._margins = [rule for rule in made.rules if isinstance(rule, Margin)]

    def coordinates(self, precoder):
        lengths = np.linalg.norm(self.basis, axis=0)
        return (as_real(precoder[None])[0] - self.origin) @ (self.basis / lengths) / lengths

    def precoders(self, points):
        return as_complex(self.origin + points @ self.basis.T, self.made.shape)

    def witness(self, z):
        """The precoder at a point, drawn back within the caps, if it then meets every rule."""
        if self._owners is not None and not self.origin.any():
            z = z / np.sqrt(max((self._used(z[None]) * (1 + _EXACT)).max(), 1.0))
        (precoder,) = self.precoders(z[None])
        excess = np.max([0.0, *self.made.excesses(precoder).values()])
        return precoder if excess <= _EXACT and np.isfinite(self.made.cost(precoder)) else None

    def descend(self, start, unit):
        """The witnesses from a descent, if any. ``unit`` is the expected size of the cost."""
        if not len(start):
            return [self.witness(start)]
        first = self.made.costs(self.precoders(start[None]))[0] / unit
        if not np.isfinite(first).all():
            return []
        # The worst of several costs is a further unknown that lies above them all.
        pieces, known = len(first) > 1, {}

        def figures(point):
            if known.get("at") != point.tobytes():
                points = point + _STEP * np.eye(len(point) + 1, len(point), -1)
                known.update(self._figures(points, unit, pieces), at=point.tobytes())
            return known

        def part(name):
            return {
                "fun": lambda point: figures(point)[name][0],
                "jac": lambda point: (figures(point)[name][1:] - known[name][0]).T / _STEP,
            }

        start, visited = np.append(start, first.max()) if pieces else start, []
        rules = [{"type": kind, **part(kind)} for kind in ("eq", "ineq") if kind in figures(start)]
        scipy.optimize.minimize(
            x0=start,
            method="SLSQP",
            constraints=rules,
            callback=lambda point: visited.append(point[: self.basis.shape[1]].copy()),
            options={"maxiter": _ITERATIONS, "ftol": 1e-10},
            **part("cost"),
        )
        ends = [z for z in visited[-2:] if np.isfinite(z).all()]
        return [self.witness(self.polished(z)) for z in ends]

    def _used(self, points):
        return (points @ self._slopes.T + self._offsets) ** 2 @ self._owners.T

    def _figures(self, points, unit, pieces):
        z = np.nan_to_num(points[:, : self.basis.shape[1]]).clip(-1e30, 1e30)
        precoders = self.precoders(z)
        costs = np.nan_to_num(self.made.costs(precoders) / unit, nan=1e30, posinf=1e30)
        found = {"eq": [], "ineq": [points[:, -1:] - costs] * pieces}
        if self._owners is not None:
            found["ineq"].append(1 - _INSIDE - self._used(z))
        for rule in self._margins:
            inside = 0.0 if rule.exact else _INSIDE
            found["eq" if rule.exact else "ineq"].append(rule.margins(precoders) - inside)
        joined = {kind: np.hstack(parts) for kind, parts in found.items() if parts}
        joined = {kind: values for kind, values in joined.items() if values.size}
        return {"cost": points[:, -1] if pieces else costs[:, 0], **joined}

    def polished(self, z):
        """Newton steps on to the curved equations, which SLSQP meets only roughly."""
        exact = [rule for rule in self._margins if rule.exact]
        for _ in range(3 * bool(exact)):
            precoders = self.precoders(z + _STEP * np.eye(len(z) + 1, len(z), -1))
            values = np.nan_to_num(np.hstack([rule.margins(precoders) for rule in exact]))
            z = z - np.linalg.lstsq((values[1:] - values[0]).T / _STEP, values[0], rcond=1e-6)[0]
        return z


def _solve_equations(made):
    """One solution of the linear equations and the nulls, and the directions that they leave."""
    size = 2 * int(np.prod(made.shape))
    rows, targets = [np.zeros((0, size))], [np.zeros(0)]
    for rule in made.rules:
        if isinstance(rule, Equation | Cap):
            is_cap = isinstance(rule, Cap)
            rows.append(
                rule.matrices[rule.limits == 0].reshape(-1, size) if is_cap else rule.matrix
            )
            targets.append(np.zeros(len(rows[-1])) if is_cap else rule.target)
    rows, targets = np.vstack(rows), np.concatenate(targets)
    lengths = np.linalg.norm(rows, axis=1)
    rows, targets = (rows / lengths[:, None])[lengths > 0], (targets / lengths)[lengths > 0]
    if not len(rows):
        return np.zeros(size), np.eye(size)
    left, gains, right = np.linalg.svd(rows)
    rank = np.sum(gains > 1e-14 * gains[0])
    return right[:rank].T @ (left[:, :rank].T @ targets / gains[:rank]), right[rank:].T


def best_witness(made, rng, known, unit):
    """The best witness from a descent and among some known precoders, or ``None``.

    The descent starts near the first of them, or else at random.
    """
    size = max([made.budget**0.5, *map(np.linalg.norm, known)])
    search = Search(made, size or 1.0)
    points = [search.coordinates(precoder) for precoder in known]
    count = search.basis.shape[1]
    nudge = rng.standard_normal(count) / max(count, 1) ** 0.5
    # A nudge leaves a saddle point, such as a stream without power.
    start = points[0] + 1e-2 * (np.linalg.norm(points[0]) + 1e-2) * nudge if known else nudge / 2
    if not unit:
        unit = abs(made.cost(search.precoders(start[None])[0]))
    found = [*map(search.witness, [*points, 0 * nudge]), *search.descend(start, unit or 1.0)]
    return min((one for one in found if one is not None), key=made.cost, default=None)
