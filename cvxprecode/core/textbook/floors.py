"""The named constraints that are not convex, as lines of a textbook model.

In a model of covariances they are linear, which is the semidefinite relaxation. In a model of the
precoder each is replaced by a convex part of its set that holds the answer of ``solve()``.
"""

import numpy as np

from ...numerics.linalg import energy, ratio
from ...solving.formulation import UnavailableError
from .. import constraints as named
from .limits import add, normalise_receiver, power_through, receiver
from .listing import Listing


def min_sinr(item: named.MinSINR, listing: Listing) -> None:
    """Each stream's signal against its interference and noise."""
    problem = listing.problem
    sinr = listing.datum("least_sinr", np.array(item._limits(problem)))
    noise = listing.datum("sinr_noise", np.array(item._noises(problem), float), 2)
    channel, operator = listing.own_receivers("sinr_channel")
    normalise_receiver(listing, channel, noise)
    assert problem._roles is not None
    roles = problem._roles.reshape(-1, problem._roles.shape[-1])
    unwanted = listing.datum("unwanted", 1 * (roles == 0))
    if listing.lifted:
        each = f"cp.real(cp.diag({operator} @ X @ {operator}.conj().T))"
        gains = listing.define(
            "gains", f"cp.vstack([{each} for X in {listing.quantity('covariances')}]).T"
        )
        leaks = listing.define("leaks", f"cp.sum(cp.multiply({unwanted}, {gains}), axis=1)")
        rule = f"cp.sum({gains}, axis=1) - {leaks} >= cp.multiply({sinr}, {leaks} + {noise})"
        return add(listing, rule, item.name)

    rx = problem._roles.shape[-2]
    wanted = problem._response(listing.answer).reshape(roles.shape) * (roles == 1)
    wanted = wanted.reshape(-1, rx, roles.shape[-1])
    wanted = ratio(wanted, np.sqrt(energy(wanted, (0, 2)))[:, None])
    aim = listing.datum("aim", wanted.reshape(roles.shape))
    received = listing.define("received", listing.through(operator))
    k, mine, rest = (listing.scope.fresh(name) for name in ("k", "amplitude", "rest"))
    rows = k if len(roles) == rx else f"{k}::{rx}"
    listing.emit(
        f"for {k} in range({rx}):  # {item.name}, with each signal measured along that of solve()\n"
        f"    {mine} = cp.real(cp.sum(cp.multiply({aim}[{rows}].conj(), {received}[{rows}])))\n"
        f"    {rest} = cp.norm(cp.vec(cp.multiply({unwanted}[{rows}], {received}[{rows}]), "
        'order="F"))\n'
        f"    {rest} = cp.norm(cp.hstack([{rest}, np.sqrt({noise}[{k}]){listing.times_divisor}]))\n"
        f"    constraints += [np.sqrt({sinr}[{k}]) * {rest} <= {mine}]"
    )


def min_received_power(item: named.MinReceivedPower, listing: Listing) -> None:
    """The power at another receiver."""
    channel, operator = receiver(listing, item.channel, "harvester")
    floor = listing.datum("least_power", float(item.floor), 2)
    normalise_receiver(listing, channel, floor)
    if listing.lifted:
        return add(listing, f"{power_through(listing, operator)} >= {floor}", item.name)
    sent = listing.problem._signal(listing.answer)
    there = listing.problem._received(item.channel) @ sent.reshape(-1, sent.shape[-1])
    aim = listing.datum("aim", there / (np.linalg.norm(there) or 1))
    listing.emit("# A signal's norm is at least its part along the signal that solve() found.")
    along = f"cp.sum(cp.multiply({aim}.conj(), {operator} @ {listing.quantity('signal')}))"
    add(listing, f"cp.real({along}) >= np.sqrt({floor}){listing.times_divisor}", item.name)


def constant_modulus(item: named.ConstantModulus, listing: Listing) -> None:
    """One magnitude for all entries."""
    problem = listing.problem
    modulus = listing.define("level", "cp.Variable(nonneg=True)")
    if listing.has("precoder"):
        precoder = listing.quantity("precoder")
        phases = np.exp(1j * np.angle(listing.answer)).reshape(listing.value(precoder).shape)
        rule = f"{precoder} == {modulus} * {listing.datum('phases', phases)}"
        return add(listing, rule, f"{item.name}, with the phases that solve() found")
    listing.emit("# A covariance has no entries of the precoder. This is what they imply for it.")
    if problem._columns and listing.has("covariances"):
        counts = [mine.stop - mine.start for mine in problem._columns]
        pairs = f"zip({listing.quantity('covariances')}, {counts})"
        return add(listing, f"cp.real(cp.diag(X)) == n * {modulus} for X, n in {pairs}", item.name)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(problem._shapes["precoder"]))
    powers = energy(problem._signal(phases), (-1, -3))
    if np.ptp(powers) > 1e-12 * powers.max():
        raise UnavailableError(
            "With correlated or improper symbols it says nothing about the covariance, in which "
            "the textbook model is posed. Take the model of the problem without it."
        )
    add(listing, f"{listing.quantity('antenna_power')} == {modulus}", item.name)
