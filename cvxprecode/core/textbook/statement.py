"""A problem's statement, from its design's docstring, as LaTeX and as plain text.

The docstring's first ``$$`` formula is the problem, with ``\\text{subject to}`` before its
constraints and ``\\qquad`` between them. A list item ``- $symbol$: meaning`` defines a symbol. A
paragraph that begins "The textbook model" says how a convex form stands to the problem.
"""

import functools
import inspect
import re
import textwrap
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..design import Design
from ..functions import Function
from . import forms

_WIDTH = 84
_SUBJECT_TO = re.compile(r"(?:\\quad\s*)?\\text\{\s*(?:subject to|s\.t\.)\s*\}(?:\s*\\quad)?")
_SYMBOL = re.compile(r"^- \$(.+?)\$: (.+(?:\n  .+)*)", re.MULTILINE)
_NOT_CONVEX = (
    "An added constraint is not convex. A model of covariances relaxes it, and gives a bound. A "
    "model of the precoder keeps a convex part of it around the answer of ``solve()``."
)
_SIGNS = {"|": "‖", "succeq": "⪰", "preceq": "⪯", "le": " ≤ ", "ge": " ≥ ", "ne": " ≠ "}


class Latex(str):
    """LaTeX for maths mode, which a notebook typesets."""

    def _repr_latex_(self) -> str:
        return f"$${self}$$"


@dataclass
class Statement:
    """Formulas in LaTeX, and sentences with their maths between dollar signs."""

    title: str
    objective: str
    constraints: list[str] = field(default_factory=list)
    symbols: dict[str, str] = field(default_factory=dict)
    note: str = ""

    def latex(self) -> Latex:
        """One ``aligned`` block."""
        rows = [f"& {self.objective}"]
        for number, rule in enumerate(self.constraints):
            rows.append((r"\text{subject to} \quad" if not number else "") + f" & {rule}")
        for number, (symbol, meaning) in enumerate(self.symbols.items()):
            first, *rest = _typeset(meaning)
            rows.append((r"\text{where} \quad" if not number else "") + rf" & {symbol}: \; {first}")
            rows += [rf"& \qquad {line}" for line in rest]
        rows += [f"& {line}" for line in _typeset(self.note)]
        body = " \\\\\n".join(row.strip() for row in rows)
        return Latex(f"\\begin{{aligned}}\n{body}\n\\end{{aligned}}")

    def text(self) -> str:
        """The same, for a terminal or a comment."""
        lines = [textwrap.fill(_plain(self.title), 96), "", f"    {_plain(f'${self.objective}$')}"]
        for number, rule in enumerate(self.constraints):
            lines.append(f"    {'' if number else 'subject to':10}  {_plain(f'${rule}$')}")
        lines += ["", "where"] * bool(self.symbols)
        for symbol, meaning in self.symbols.items():
            line = _plain(f"${symbol}$: {meaning}")
            lines.append(textwrap.fill(line, 96, initial_indent="    ", subsequent_indent=" " * 8))
        lines += ["", textwrap.fill(_plain(self.note), 96)] * bool(self.note)
        return "\n".join(lines)


def statement_of(problem: Design) -> Statement:
    """The design's statement, with the constraints and penalties that were added."""
    statement = _of_design(problem)
    for item in problem.constraints:
        if isinstance(item, Function):
            statement.constraints.append(_code(item.name) + r"(v) \text{ holds}")
            continue
        form = forms.form_of(item, problem)
        fill = functools.partial(_argument, item)
        statement.constraints.append(re.sub(r"<(\w+)>", fill, form.latex))
        statement.symbols |= {k: v for k, v in form.symbols.items() if k not in statement.symbols}
    for item in problem._penalties:
        if item is problem._goal:
            statement.objective = (
                rf"\{'min' if problem._sense > 0 else 'max'} \; {_code(item.name)}(v)"
            )
            continue
        statement.objective += rf" \; {'+' if problem._sense > 0 else '-'} {_code(item.name)}(v)"
    if any(isinstance(item, Function) for item in (*problem.constraints, *problem._penalties)):
        statement.symbols.setdefault("v", "the design's variables, as your functions receive them")
    if any(not item._convex and not isinstance(item, Function) for item in problem.constraints):
        statement.note = f"{statement.note} {_NOT_CONVEX}".strip()
    return statement


def _of_design(problem: Design) -> Statement:
    name, stated = type(problem).__name__, ""
    for design in type(problem).__mro__:
        stated = inspect.cleandoc(vars(design).get("__doc__") or "")
        if "$$" in stated or {"_objective", "_model"} & vars(design).keys():
            break
    summary = stated.split("\n\n")[0]
    title = f"{name}: {summary}" if summary and not summary.startswith(f"{name}(") else name
    if not (formula := re.search(r"\$\$(.+?)\$\$", stated, re.DOTALL)):
        given = ", ".join(f"``{argument}``" for argument in problem._given)
        arrays = ", ".join(f"``{array}``" for array in problem._shapes)
        symbols = {"f": f"the objective of ``{name}``, given {given}", "F": f"the unknown {arrays}"}
        return Statement(title, rf"\{'min' if problem._sense > 0 else 'max'}_F f(F)", [], symbols)
    objective, *rules = (_tidy(part) for part in _SUBJECT_TO.split(formula[1], maxsplit=1))
    note = re.search(r"^The textbook model.*?(?=\n\n|\Z)", stated, re.DOTALL | re.MULTILINE)
    return Statement(
        title,
        objective,
        [_tidy(rule) for joined in rules for rule in joined.split(r"\qquad")],
        {
            symbol: " ".join(meaning.split()).rstrip(".")
            for symbol, meaning in _SYMBOL.findall(stated)
        },
        " ".join(note[0].split()) if note else "",
    )


def _tidy(formula: str) -> str:
    return re.sub(r"(?<!\\)[\s,.]+$", "", " ".join(formula.split()))


def _argument(item: Any, match: re.Match[str]) -> str:
    return _value(getattr(item, match[1]))


def _value(value: Any) -> str:
    if isinstance(value, tuple | list) or np.ndim(value):
        shown = [_value(entry) for entry in value]
        return f"({', '.join(shown if len(shown) <= 8 else [*shown[:3], r'...', shown[-1]])})"
    digits, _, exponent = f"{value:.6g}".partition("e")
    power = f"10^{{{int(exponent)}}}" if exponent else ""
    return power if power and digits == "1" else digits + rf" \cdot {power}" * bool(power)


def _code(name: str) -> str:
    """A name from a program. Anything that LaTeX would read as a command is left out."""
    return r"\mathtt{" + re.sub(r"[^\w.=]", "", name).replace("_", r"\_") + "}"


def _typeset(sentence: str) -> list[str]:
    """Lines for maths mode, which does not break them by itself."""
    lines: list[str] = []
    length = _WIDTH
    for word in re.findall(r"(?:\$[^$]+\$|``[^`]+``|\S)+", sentence):
        if (length := length + len(_plain(word)) + 1) > _WIDTH:
            length = len(_plain(word))
            lines.append("")
        lines[-1] += f"{word} "
    return ["".join(map(_piece, re.split(r"(\$[^$]+\$|`+[^`]+`+)", s.strip()))) for s in lines]


def _piece(text: str) -> str:
    if text.startswith(("$", "`")):
        return f"{{{text.strip('$')}}}" if text[0] == "$" else _code(text.strip("`"))
    return text and r"\text{" + re.sub(r"[\\{}%#&_^~$]", " ", text) + "}"


def _plain(sentence: str) -> str:
    """Unicode in place of the LaTeX between dollar signs."""
    converted = re.sub(r"\$([^$]+)\$", lambda maths: _unicode(maths[1]), sentence)
    return " ".join(converted.replace("`", "").split())


def _unicode(maths: str) -> str:
    maths = maths.replace(r"\mathtt", r"\mathrm")
    maths = re.sub(r"([_^])\{([^{}\\]{2,})\}", r"\1(\2)", maths)
    return str(_converter().latex_to_text(f"${maths}$"))


@functools.cache
def _converter() -> Any:
    from pylatexenc import latex2text

    def fraction(node: Any, l2tobj: Any) -> str:
        parts = (l2tobj.nodelist_to_text([part]).strip() for part in node.nodeargd.argnlist)
        return "/".join(part if len(part) < 3 else f"({part})" for part in parts) + " "

    words = {word: f" {word} " for word in ("det", "log", "min", "max", "arg")}
    signs = _SIGNS | words | {"log": " log", "min": "min", "max": "max", "frac": fraction}
    context = latex2text.get_default_latex_context_db()
    macros = [latex2text.MacroTextSpec(name, sign) for name, sign in signs.items()]
    context.add_context_category("cvxprecode", prepend=True, macros=macros)
    return latex2text.LatexNodes2Text(
        context, strict_latex_spaces={"between-macro-and-chars": True, "in-equations": True}
    )
