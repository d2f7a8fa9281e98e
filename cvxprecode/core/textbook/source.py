"""A function's source, rewritten to stand alone: all that it uses from outside gets a name."""

import ast
import builtins
import dis
import inspect
import keyword
import re
import textwrap
from collections.abc import Collection, Hashable, Iterator
from types import CodeType, FunctionType
from typing import Any, TypeAlias

from .literals import NoSourceError, literal

Definition: TypeAlias = ast.FunctionDef | ast.Lambda


class Scope:
    """The names of one program, and the objects that they stand for."""

    def __init__(self) -> None:
        self.objects: dict[str, Any] = {}
        self.taken: set[str] = {*keyword.kwlist, *dir(builtins)}
        self._names: dict[Hashable, str] = {}

    def fresh(self, wanted: str, avoid: Collection[str] = ()) -> str:
        """A name that nothing has yet: ``wanted``, or that with a number."""
        name = stem = re.sub(r"^(?=\d)|\W+", "_", wanted).strip("_") or "value"
        number = 1
        while name in self.taken or name in avoid or not name.isidentifier():
            name = f"{stem if stem.isidentifier() else 'value'}_{(number := number + 1)}"
        self.taken.add(name)
        return name

    def bind(
        self, wanted: str, value: Any, key: Hashable = None, avoid: Collection[str] = ()
    ) -> str:
        """A name for an object. The same ``key`` gets the same name, if that is allowed."""
        if key is None or (name := self._names.get(key)) is None or name in avoid:
            name = self._names[key] = self.fresh(wanted, avoid)
            self.objects[name] = value
        return name

    def use(self, wanted: str, value: Any, avoid: Collection[str] = ()) -> str:
        """A name for a module, a function or a constant, which all who use it can share."""
        return self.bind(wanted, value, (wanted, id(value)), avoid)


class Source:
    """The text of one function or method, with edits that keep its layout and comments."""

    def __init__(self, function: Any) -> None:
        self.owner = getattr(function, "__self__", None)
        self.function = getattr(function, "__func__", function)
        if not isinstance(self.function, FunctionType):
            raise NoSourceError(f"it is a {type(function).__name__}, not a plain function")
        try:
            lines = inspect.findsource(self.function.__code__)[0]
            self.node = _find(ast.parse("".join(lines)), self.function.__code__)
        except (OSError, SyntaxError):
            raise NoSourceError("Python has not kept its source") from None
        self._lines = [line.encode() for line in lines]
        self._edits: dict[tuple[int, int], bytes] = {}
        self.self_name = self.node.args.args[0].arg if self.owner is not None else None

    @property
    def body(self) -> list[ast.stmt]:
        """A ``def``'s statements, without its docstring."""
        assert isinstance(self.node, ast.FunctionDef)
        return self.node.body[ast.get_docstring(self.node) is not None :]

    @property
    def locals(self) -> set[str]:
        """Every name that is assigned anywhere inside."""
        return {
            name
            for code in _codes(self.function.__code__)
            for name in (*code.co_varnames, *code.co_cellvars)
        }

    def outside(self, name: str) -> tuple[Any] | None:
        """The global or enclosing variable of that name, if the function reads one."""
        code = self.function.__code__
        if name in code.co_freevars:
            return (self.function.__closure__[code.co_freevars.index(name)].cell_contents,)
        reads = (step for inner in _codes(code) for step in dis.get_instructions(inner))
        if name in self.function.__globals__ and any(
            step.opname == "LOAD_GLOBAL" and step.argval == name for step in reads
        ):
            return (self.function.__globals__[name],)
        return None

    def attribute(self, node: ast.AST) -> str | None:
        """``name``, if the node is ``self.name``."""
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            return node.attr if node.value.id == self.self_name else None
        return None

    def resolve(self, node: ast.AST, scope: Scope, avoid: Collection[str] = ()) -> None:
        """Name in ``scope`` all that a node takes from outside, attributes of ``self`` included."""
        if (attribute := self.attribute(node)) is not None:
            value = getattr(self.owner, attribute)
            self.replace(node, scope.bind(attribute, value, (id(self.owner), attribute), avoid))
        elif isinstance(node, ast.Name):
            if node.id in (self.self_name, "super"):
                raise NoSourceError(f"it uses {node.id} other than to read an attribute")
            if found := self.outside(node.id):
                self.replace(node, scope.use(node.id, found[0], {*avoid} - {node.id}))
        elif isinstance(node, ast.AnnAssign) and node.value:
            self._edits[self._span(node.target)[1], self._span(node.value)[0]] = b" = "
            self.resolve(node.value, scope, avoid)
        else:
            for child in ast.iter_child_nodes(node):
                self.resolve(child, scope, avoid)

    def replace(self, node: ast.AST, text: str) -> None:
        """Put other text in a node's place."""
        self._edits[self._span(node)] = text.encode()

    def text(self, node: ast.AST) -> str:
        """An expression, with its later lines indented as they were under its first."""
        first = self._lines[node.lineno - 1]  # type: ignore[attr-defined]
        indent = len(first) - len(first.lstrip())
        text = re.sub(rf"\n[ \t]{{0,{indent}}}", "\n", self._between(*self._span(node)))
        try:
            ast.parse(text, mode="eval")
        except SyntaxError:  # it went over several lines inside its caller's brackets
            return f"({text})"
        return text

    def rows(self, after: int, through: int) -> str:
        """The lines after one line number and through another, without their indent."""
        start, end = (sum(map(len, self._lines[:line])) for line in (after, through))
        return textwrap.dedent(self._between(start, end)).strip("\n")

    def standalone(self, name: str, scope: Scope) -> str:
        """The function under a name, without annotations, decorators or ``self``."""
        avoid, signature = self.locals, []
        for given in list(inspect.signature(self.function).parameters.values())[
            self.owner is not None :
        ]:
            default = given.default
            if default is not given.empty:
                default = _Verbatim(literal(default))
            signature.append(given.replace(annotation=given.empty, default=default))
        head = f"def {name}{inspect.Signature(signature)}:\n"
        if isinstance(self.node, ast.Lambda):
            self.resolve(self.node.body, scope, avoid)
            return head + textwrap.indent(f"return {self.text(self.node.body)}", "    ")
        for statement in self.node.body:
            self.resolve(statement, scope, avoid)
        first, last = self.node.body[0], self.node.body[-1]
        if first.lineno == self.node.lineno:
            lines = self._between(self._span(first)[0], self._span(last)[1])
        else:
            lines = self.rows(first.lineno - 1, last.end_lineno or last.lineno)
        return head + textwrap.indent(lines, "    ")

    def _span(self, node: Any) -> tuple[int, int]:
        start, end = (sum(map(len, self._lines[: n - 1])) for n in (node.lineno, node.end_lineno))
        return start + node.col_offset, end + node.end_col_offset

    def _between(self, start: int, end: int) -> str:
        text = b"".join(self._lines)[start:end]
        for (left, right), other in sorted(self._edits.items(), reverse=True):
            if start <= left and right <= end:
                text = text[: left - start] + other + text[right - start :]
        return text.decode()


class _Verbatim(str):
    def __repr__(self) -> str:
        return str(self)


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _find(tree: ast.Module, code: CodeType) -> Definition:
    """The definition that a code object came from. Several lambdas can share a line."""
    found: list[Definition] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef) and node.name == code.co_name:
            if min([node.lineno, *(d.lineno for d in node.decorator_list)]) == code.co_firstlineno:
                found.append(node)
        elif isinstance(node, ast.Lambda) and code.co_name == "<lambda>":
            found += [node] * (node.lineno == code.co_firstlineno and _holds(node.body, code))
    if not found:
        raise NoSourceError("its file has changed since it was defined")
    return found[-1]


def _holds(body: Any, code: CodeType) -> bool:
    """Whether every instruction that does any work lies within an expression."""
    start, end = (body.lineno, body.col_offset), (body.end_lineno, body.end_col_offset)
    places: list[Any] = [
        step.positions
        for step in dis.get_instructions(code)
        if not step.opname.startswith(("RESUME", "RETURN", "COPY_FREE", "MAKE_CELL"))
    ]
    return all(
        start <= (at.lineno, at.col_offset) and (at.end_lineno, at.end_col_offset) <= end
        for at in places
        if at.col_offset is not None
    )
