"""A Griffe extension that shows the arguments of classes whose constructor is made at run time."""

import dataclasses
import inspect

import griffe

KINDS = {
    inspect.Parameter.POSITIONAL_OR_KEYWORD: griffe.ParameterKind.positional_or_keyword,
    inspect.Parameter.KEYWORD_ONLY: griffe.ParameterKind.keyword_only,
}


class Signatures(griffe.Extension):
    def on_class(self, *, cls, **_):
        if not cls.path.startswith(("cvxprecode.designs.", "cvxprecode.core.constraints.")):
            return
        actual = griffe.dynamic_import(cls.path)
        if not dataclasses.is_dataclass(actual):
            return
        arguments = [
            griffe.Parameter(
                name,
                kind=KINDS[given.kind],
                default=None if given.default is given.empty else repr(given.default),
            )
            for name, given in inspect.signature(actual).parameters.items()
        ]
        own = griffe.Parameter("self", kind=griffe.ParameterKind.positional_or_keyword)
        constructor = griffe.Function("__init__", parameters=griffe.Parameters(own, *arguments))
        cls.set_member("__init__", constructor)
