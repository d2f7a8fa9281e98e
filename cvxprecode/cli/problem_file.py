"""From a problem file to a ``Problem``. The keys are the design's arguments, whatever they are."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import checks
from ..core.constraints import Constraint
from ..core.problem import Problem
from ..core.storage import NAMED_CONSTRAINTS
from ..designs.catalogue import find_design, match_name
from ..errors import InputError
from ..files.formats import existing_file
from .entries import Entries, random_seed, schema_of, validate
from .overrides import Overrides
from .shipped import locate
from .toml import read_toml


@dataclass(frozen=True)
class ProblemFile:
    """A problem file's tables, with the command line's changes."""

    path: Path
    document: dict[str, Any]
    typed_channel: bool = False

    @classmethod
    def read(cls, problem: str | Path, overrides: Overrides | None = None) -> "ProblemFile":
        """The file at a path, or a shipped one by its name."""
        path = existing_file(locate(problem) if isinstance(problem, str) else problem)
        with _naming(path):
            document = read_toml(path)
        overrides = overrides or Overrides()
        overrides.apply(document)
        return cls(path, document, bool(overrides.channel_keys))

    @property
    def seed(self) -> int | None:
        """The seed of the channel, if it is random."""
        return random_seed(self.document.get("channel"))

    def build(self, seed: int | None = None) -> Problem:
        """The problem, on the channel drawn from another seed if one is given."""
        document = self.document
        if seed is not None:
            document = document | {"channel": document["channel"] | {"seed": seed}}
        with _naming(self.path):
            design = find_design(_word(document, "design", "The problem", "SRA"))
            schema = schema_of(design, design=(Any, ...), constraint=(list[Any] | dict, []))
            validate(schema, document, design.__name__)
            typed = document.get("channel") if self.typed_channel else None
            entries = Entries(self.path.parent, schema.model_fields, typed)
            problem = design(**entries.arguments(document, skip=("design", "constraint")))
            tables = document.get("constraint", [])
            tables = [tables] if isinstance(tables, dict) else tables
            return problem.subject_to(*(_constraint(table, entries) for table in tables))


def _constraint(table: Any, entries: Entries) -> Constraint:
    if not isinstance(table, dict):
        raise InputError("Each constraint is a table: [[constraint]], with its kind and limit.")
    name = _word(table, "kind", "A [[constraint]]", "PerAntennaPower")
    kind = NAMED_CONSTRAINTS[match_name(name, NAMED_CONSTRAINTS, "constraint")]
    validate(schema_of(kind, kind=(Any, ...)), table, kind.__name__, entries.outer)
    if random_seed(table.get("channel")) is not None and "seed" not in table["channel"]:
        raise InputError(f"{kind.__name__}'s random channel needs a seed of its own. Add one.")
    return kind(**entries.arguments(table, skip=("kind",)))


def _word(table: dict[str, Any], key: str, where: str, example: str) -> str:
    if isinstance(word := table.get(key), str):
        return word
    near = [name for name in table if name != key and checks.suggest(name, [key]).startswith("Did")]
    hint = f" Did you mean {key!r} for {near[0]!r}?" if near else ""
    raise InputError(f'{where} needs a line such as {key} = "{example}".{hint}')


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
