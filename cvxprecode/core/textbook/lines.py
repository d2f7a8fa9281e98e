"""A design's textbook model as lines of source, which are run as they are written."""

import ast
import re
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import cvxpy as cp
import numpy as np

from ...errors import InputError
from ...solving.formulation import Formulation
from ..design import Design
from . import names
from .literals import NoSourceError
from .source import Scope, Source

Method = TypeVar("Method", bound=Callable[..., Any])

# The power of the precoder's unit in which each quantity is measured.
_DEGREES = dict.fromkeys(("precoder", "signal", "response"), 1) | dict.fromkeys(
    ("covariance", "covariances", "antenna_power", "total_power", "powers"), 2
)


@dataclass(frozen=True)
class ScriptLines:
    """Decorates a textbook model with the lines that a program needs around it.

    Attributes:
        normalise: Rescales the model's data to numbers near one. It sets ``precoder_unit`` and
            ``objective_unit``, and ``<name>_unit`` for any other quantity, where the model's
            value must then be multiplied by them.
        solve: Sets ``value`` from ``problem``, if one solve is not enough.
    """

    normalise: str = ""
    solve: str = "value = problem.solve(solver=cp.CLARABEL)"

    def __call__(self, method: Method) -> Method:
        vars(method)["script_lines"] = self
        return method


class Lines:
    """The lines of one problem's textbook model.

    A design's ``_textbook`` (or, without one, its ``_model``) is split in three. The statements at
    its top that read ``self`` make the data. Its ``return Formulation(...)`` names the objective,
    the constraints and the quantities. What lies between is the model, word for word.

    Attributes:
        plain: The model's lines, in the user's units.
        scaled: The same lines, for data that ``normalise`` has rescaled.
        obstacle: Why the lines cannot stand alone as a program, if they cannot.
    """

    def __init__(self, problem: Design) -> None:
        if problem._batch:
            raise InputError(f"A model is of one instance, not a batch {problem._batch}. Pick one.")
        self.problem, method = problem, textbook_method(problem)
        self.around: ScriptLines = getattr(method, "script_lines", ScriptLines())
        self.normalise = textwrap.dedent(self.around.normalise).strip().splitlines()
        self.obstacle: str | None = None
        self._start()
        try:
            lines = self._read(Source(method))
        except NoSourceError as error:
            self.obstacle = f"{type(problem).__name__}.{method.__name__}, because {error}"
            self._start()
            lines = self._adopt(method())
        for text in lines:
            self.emit(text)

    def _start(self) -> None:
        self.scope, self.namespace = Scope(), dict[str, Any]()
        self.plain, self.scaled, self._quantities = list[str](), list[str](), dict[str, str]()
        self.scope.use("cp", cp)
        self.scope.use("np", np)
        self.scope.taken |= {"objective", "constraints", "problem", "value", "main"}
        self.scope.taken |= self._assigned

    @property
    def _assigned(self) -> set[str]:
        """The names that the normalisation makes."""
        tree = ast.parse("\n".join(self.normalise))
        stores = (n for n in ast.walk(tree) if isinstance(n, ast.Name))
        return {node.id for node in stores if isinstance(node.ctx, ast.Store)}

    def _read(self, source: Source) -> list[str]:
        *body, last = source.body
        call = last.value if isinstance(last, ast.Return) else None
        if (
            not isinstance(call, ast.Call)
            or not ast.unparse(call.func).endswith("Formulation")
            or any(isinstance(n, ast.Return) for n in _outside_functions(body))
            or any(given.arg is None for given in call.keywords)
        ):
            raise NoSourceError("it does not end in its only return, return Formulation(...)")
        self.scope.taken |= source.locals
        end = (body[0] if body else last).lineno - 1
        for statement in list(body):
            if not self._take_data(source, statement):
                break
            end = body.pop(0).end_lineno or end
        given = dict(zip(("objective", "constraints"), call.args, strict=False))
        given |= {str(keyword.arg): keyword.value for keyword in call.keywords}
        for node in (*body, *given.values()):
            source.resolve(node, self.scope)
        self._quantities = {name: source.text(node) for name, node in given.items()}
        objective = self._quantities.pop("objective")
        rules = self._quantities.pop("constraints", "[]")
        listed = isinstance(given.get("constraints", ast.List([])), ast.List | ast.ListComp)
        lines = [source.rows(end, last.lineno - 1)]
        if objective != "objective":
            lines.append(f"objective = {objective}")
        if rules != "constraints":
            lines.append(f"constraints = {rules if listed else f'list({rules})'}")
        return lines

    def _take_data(self, source: Source, statement: ast.stmt) -> bool:
        """Evaluate an assignment from ``self``, unless it is none or makes part of the model."""
        parts = list(ast.walk(statement))
        if not isinstance(statement, ast.Assign) or not any(map(source.attribute, parts)):
            return False
        used = {node.id for node in parts if isinstance(node, ast.Name)}
        known = {name: found[0] for name in used if (found := source.outside(name))}
        known |= self.scope.objects | {str(source.self_name): source.owner}
        exec(compile(ast.Module([statement], []), "<textbook data>", "exec"), known)
        targets = (n for target in statement.targets for n in ast.walk(target))
        made = {node.id: known[node.id] for node in targets if isinstance(node, ast.Name)}
        if any(map(_is_symbolic, made.values())):
            return False
        self.scope.objects |= made
        return True

    def _adopt(self, model: Formulation) -> list[str]:
        """A model whose source cannot be split, as it was returned."""
        self.namespace = {name: getattr(self.problem, name) for name in self.problem._given}
        self.namespace |= {"objective": model.objective, "constraints": list(model.constraints)}
        self.namespace["constraints"] += [row.constraint for row in model.limits.values()]
        self.scope.taken |= self.namespace.keys()
        for name in model.quantities:
            self._quantities[name] = self.scope.bind(name, model.quantity(name))
        if model.divisor is not None:
            self._quantities["divisor"] = self.scope.bind("divisor", model.divisor)
        return [f"# The source cannot be shown of {self.obstacle}."]

    def emit(self, text: str, scaled: str | None = None) -> None:
        """Add lines to the model, and run them."""
        names.run(text, self._known())
        self.plain.append(text)
        self.scaled.append(text if scaled is None else scaled)

    def value(self, text: str) -> Any:
        """What an expression comes to."""
        return eval(text, self._known())

    def _known(self) -> dict[str, Any]:
        self.namespace.update(self.scope.objects | self.namespace)
        return self.namespace

    def datum(self, wanted: str, value: Any, degree: int = 0) -> str:
        """A name for more data, measured in the precoder's unit to the power ``degree``."""
        name = self.scope.bind(wanted, value)
        if degree and (unit := self.unit("precoder")):
            self.normalise.append(f"{name} = {name} / {unit}{f'**{degree}' * (degree > 1)}")
        return name

    def define(self, wanted: str, text: str) -> str:
        """Add a line that gives an expression a name."""
        self.emit(f"{(name := self.scope.fresh(wanted))} = {text}")
        return name

    def unit(self, quantity: str) -> str:
        """What multiplies a normalised quantity to give the user's, or nothing."""
        if f"{quantity}_unit" in self._assigned:
            return f"{quantity}_unit"
        if quantity in _DEGREES and "precoder_unit" in self._assigned:
            return "precoder_unit" + "**2" * (_DEGREES[quantity] == 2)
        return ""

    def mentions(self, name: str, *more: str) -> bool:
        """Whether a program would use a name."""
        text = "\n".join([*self.normalise, *self.scaled, self.around.solve, *more])
        return bool(re.search(rf"\b{name}\b", text))


def textbook_method(problem: Design) -> Any:
    """``_textbook``, unless a subclass has since changed the model and not that."""
    for design in type(problem).__mro__:
        for hook in ("_textbook", "_model"):
            if hook in vars(design):
                return getattr(problem, hook)
    raise AssertionError("every design has a _model")


def _outside_functions(nodes: Any) -> Any:
    for node in nodes:
        if not isinstance(node, ast.FunctionDef):
            yield node
            yield from _outside_functions(ast.iter_child_nodes(node))


def _is_symbolic(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_is_symbolic, value))
    return isinstance(value, cp.Expression | cp.Constraint | cp.Minimize | cp.Maximize)
