"""Griffe extensions for what the API reference cannot read from the source alone."""

import dataclasses
import inspect
import re

import griffe

KINDS = {
    inspect.Parameter.POSITIONAL_OR_KEYWORD: griffe.ParameterKind.positional_or_keyword,
    inspect.Parameter.KEYWORD_ONLY: griffe.ParameterKind.keyword_only,
}
DOCTEST = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)


class Constructors(griffe.Extension):
    """Shows the arguments of designs and constraints, whose constructors are made at run time."""

    def on_class(self, *, cls, **_):
        if not cls.path.startswith(("cvxprecode.designs.", "cvxprecode.core.constraints.")):
            return
        actual = griffe.dynamic_import(cls.path)
        if not dataclasses.is_dataclass(actual):
            return
        required_first = sorted(
            inspect.signature(actual).parameters.values(),
            key=lambda given: (given.kind, given.default is not given.empty),
        )
        arguments = [
            griffe.Parameter(
                given.name,
                kind=KINDS[given.kind],
                default=None if given.default is given.empty else repr(given.default),
            )
            for given in required_first
        ]
        own = griffe.Parameter("self", kind=griffe.ParameterKind.positional_or_keyword)
        constructor = griffe.Function("__init__", parameters=griffe.Parameters(own, *arguments))
        cls.set_member("__init__", constructor)


class Doctests(griffe.Extension):
    """Shows doctests as code. Markdown would read their prompts as quotations."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = DOCTEST.sub(r"```pycon\n\g<0>\n```", obj.docstring.value)
