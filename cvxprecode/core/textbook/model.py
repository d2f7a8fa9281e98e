"""The textbook model with everything that the user added, as a cvxpy problem and as source."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import cvxpy as cp

from ...solving.formulation import Model, UnavailableError, Variables
from ...solving.solver import LOCK
from ..design import Design
from ..function_kinds import typical_size
from ..functions import Function
from . import forms, names
from .lines import ScriptLines
from .listing import Listing
from .literals import NoSourceError
from .source import Scope, Source


@dataclass(frozen=True, repr=False)
class Textbook(Model):
    """A model as a paper would pose it. Its ``str`` is its source."""

    _source: str

    def __repr__(self) -> str:
        return self._source

    def _repr_markdown_(self) -> str:
        return f"```python\n{self._source}\n```"


def textbook(problem: Design) -> Textbook:
    """The problem's textbook model, in the user's units."""
    with LOCK:
        functions = complete(listing := Listing(problem))
        source = "\n".join([*map(_shown, functions.items()), *filter(None, listing.plain)])
        given = {k: v for k, v in problem._given.items() if k not in listing.namespace}
        model = names.named(listing.value("problem"), listing.namespace | given)

    def make(name: str) -> Any:
        with LOCK:
            return listing.value(_physical(listing, name))

    return Textbook(model, Variables(make, listing.offers), source)


def complete(listing: Listing) -> dict[str, Function]:
    """Add the user's constraints and penalties. Returns their functions, by their names there."""
    problem = listing.problem
    caller = _Caller(listing)
    for item in problem.constraints:
        if isinstance(item, Function):
            made, call = caller.call(item, item.rows)
            if isinstance(made, cp.Constraint):
                listing.emit(f"constraints += [{call}]")
            else:
                listing.emit(f"constraints += {call}")
            continue
        try:
            forms.form_of(item, problem).write(item, listing)
        except UnavailableError as error:
            raise UnavailableError(f"The constraint {item.name!r}: {error}") from None
    for item in problem._penalties:
        _, call = caller.call(item, item.term)
        if item is problem._goal:
            size = typical_size(item, problem._typical) or 1
            listing.normalise += [f"objective_unit = {size:.0e}  # your objective's rough size"]
            listing.around = ScriptLines()
            listing.emit(f"objective = {call}", f"objective = {call} / objective_unit")
            continue
        sense = "Minimize(" if problem._sense > 0 else "Maximize(-"
        unit = f" / {unit}" if (unit := listing.unit("objective")) else ""
        listing.emit(f"objective += cp.{sense}{call})", f"objective += cp.{sense}{call}{unit})")
    listing.emit("problem = cp.Problem(objective, constraints)")
    return caller.functions


class _Caller:
    """Writes calls of the user's functions, and the ``v`` that they receive."""

    def __init__(self, listing: Listing) -> None:
        self.functions: dict[str, Function] = {}
        self._listing, self._v = listing, ""
        self._variables = Variables(self._define, listing.offers)

    def call(self, item: Function, check: Any) -> tuple[Any, str]:
        """What a function returns, and the text of its call."""
        listing = self._listing
        if not self._v:
            self._v = listing.scope.fresh("v")
            listing.emit(f"class {self._v}: ...  # what your functions receive, in your units")
        check(self._variables)
        name = listing.scope.bind(item.name.replace("<lambda>", "own_function"), item.call)
        self.functions[name] = item
        return listing.value(call := f"{name}({self._v})"), call

    def _define(self, name: str) -> Any:
        listing, target = self._listing, f"{self._v}.{name}"
        text, unit = _physical(listing, name), listing.unit(name)
        scaled = f"{unit} * {text}" if unit else text
        if unit and isinstance(listing.value(text), list):
            scaled = f"[{unit} * each for each in {text}]"
        listing.emit(f"{target} = {text}", f"{target} = {scaled}")
        return listing.value(target)


def _physical(listing: Listing, name: str) -> str:
    """A quantity of ``v``, with the shape that the design documents."""
    text, shape = listing.quantity(name), listing.problem._shapes.get(name)
    if shape is not None and listing.value(text).shape != shape:
        text = f'cp.reshape({text}, {shape}, order="C")'
    if listing.has("divisor") and name in ("precoder", "response", "antenna_power", "total_power"):
        text += f" / {listing.quantity('divisor')}" + "**2" * name.endswith("power")
    return text


def _shown(named: tuple[str, Function]) -> str:
    name, item = named
    with suppress(NoSourceError):
        return Source(item.call).standalone(name, Scope()) + "\n"
    return f"# {name} is your function {item.name!r}."
