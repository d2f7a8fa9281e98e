"""A problem as a program that needs only NumPy, SciPy and cvxpy."""

import textwrap
from collections.abc import Iterable
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from ...errors import InputError
from ...solving.solver import LOCK
from ..design import Design
from ..functions import Function
from . import units
from .listing import Listing
from .literals import NoSourceError, import_line, literal
from .model import complete
from .source import Source
from .statement import statement_of

_READABLE = 16  # lines of one array that may stand before the model
_SLOW = 2e7  # coefficients in the model's data, above which one solve may take minutes


def script(problem: Design) -> str:
    """The text of the program: data, normalisation, model and solve."""
    with LOCK:
        listing = Listing(problem)
        if listing.obstacle:
            raise InputError(
                f"script() cannot write out {listing.obstacle}. Define the class in a file or a "
                "notebook, with a model that ends in return Formulation(...)."
            )
        carried: dict[str, str] = {}
        imports, definitions, data = _gather(listing, {}, carried)
        # A design's own methods read its data, which must then be normalised where they see it.
        flat = any(isinstance(value, MethodType) for value in listing.scope.objects.values())
        if not listing.normalise and listing.has("precoder"):
            setup = "\n".join([*imports, *definitions, *data.values()])
            values = {name: listing.scope.objects[name] for name in data}
            precoder, gain = listing.quantity("precoder"), listing.scope.fresh("gain")
            model = "\n".join(listing.plain)
            listing.normalise = units.normalisation(setup, model, values, precoder, gain)
        functions = complete(listing)
        _require_convex(listing, functions)
    users = {name: item.name for name, item in functions.items()}
    imports, definitions, data = _gather(listing, users, carried)
    large = {n: text for n, text in data.items() if text.count("\n") >= _READABLE and not flat}
    unit = f"{unit} * " if (unit := listing.unit("objective")) else ""
    main = _paragraphs(
        _titled("Data", (text for name, text in data.items() if name not in large)),
        _titled("Normalise, so that the solver sees numbers near one", listing.normalise),
        _titled("Model", listing.scaled),
        _titled(
            "Solve, and print the status and the objective",
            [textwrap.dedent(listing.around.solve).strip(), "print(problem.status)"],
        )
        + f"\nprint({unit}value)",
    )
    if large:
        # What the functions read must stay outside main().
        early = [name for name in data if name not in large and name in carried]
        for name in early:
            main = main.replace(data[name] + "\n", "", 1)
        arguments = ", ".join(large)
        definitions.append(f"def main({arguments}):\n{textwrap.indent(main, '    ')}")
        rest = [*(data[name] for name in early), *large.values()]
        main = _paragraphs(_titled("The larger data", rest), f"main({arguments})")
    head = _paragraphs(_docstring(problem, listing), "\n".join(sorted(imports, key=_order)))
    return "\n\n\n".join([head, *definitions, main]) + "\n"


def _require_convex(listing: Listing, functions: dict[str, Function]) -> None:
    if functions and not listing.value("problem").is_dcp():
        local = [item for item in functions.values() if not item._convex] or functions.values()
        raise InputError(
            f"script() cannot write out {' or '.join(repr(item.name) for item in local)}, because "
            f"the textbook model of {type(listing.problem).__name__} is not convex with it, and "
            "cvxpy would refuse the program. Export the problem without it, or with a convex "
            "constraint in its place. print(problem.textbook()) shows the model as it stands."
        )


def _gather(
    listing: Listing, users: dict[str, str], carried: dict[str, str]
) -> tuple[set[str], list[str], dict[str, str]]:
    """The imports, functions and data that the model needs, and those that they need in turn.

    ``carried`` collects the names that only a function reads, each with the one to blame for it.
    """
    imports, definitions, data = set[str](), list[str](), dict[str, str]()
    scope, blame = listing.scope, {name: f"the function {own!r}" for name, own in users.items()}
    pending = list(scope.objects)
    blame |= carried
    while pending:
        value, known = scope.objects[name := pending.pop(0)], set(scope.objects)
        culprit = blame.get(name, f"the model of {type(listing.problem).__name__}")
        try:
            if line := import_line(name, value):
                imports.add(line)
            elif isinstance(value, FunctionType | MethodType) or name in users:
                definitions.append(Source(value).standalone(name, scope))
            elif name in blame or listing.mentions(name):
                data[name] = f"{name} = {literal(value, f'{name} = ')}"
        except NoSourceError as error:
            raise InputError(
                f"script() cannot write out {culprit}, because {error}. Write it with def or "
                "lambda in a file or a notebook, using only arrays, NumPy, SciPy and cvxpy, or "
                "export the problem without it and add it by hand."
            ) from None
        pending += (more := [other for other in scope.objects if other not in known])
        carried |= dict.fromkeys(more, culprit)
        blame |= carried
    return imports, definitions, data


def _docstring(problem: Design, listing: Listing) -> str:
    text = statement_of(problem).text()
    if _coefficients(listing.value("problem")) > _SLOW:
        text += (
            "\n\nAt this size the plain model can take many minutes and gigabytes of memory.\n"
            "Try it on a smaller block or array first. solve() in cvxprecode uses a smaller model."
        )
    return '"""' + text.replace("\\", "\\\\").replace('"""', "'''") + '\n"""'


def _coefficients(model: Any) -> float:
    """Roughly, the entries of the matrix that a solver must factor."""
    unknowns = [variable.size * (1 + variable.is_complex()) for variable in model.variables()]
    return float(np.sum(np.square(unknowns, dtype=float)))


def _order(line: str) -> tuple[bool, str]:
    return line.startswith("from"), line


def _titled(title: str, lines: Iterable[str]) -> str:
    body = "\n".join(filter(None, lines))
    return body and f"# {title}\n{body}"


def _paragraphs(*parts: str) -> str:
    return "\n\n".join(filter(None, parts))
