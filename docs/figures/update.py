"""Make a full run, and put its pictures and claims into ``docs/reproduction.md``.

Run with ``python docs/figures/update.py [OPTIONS]``. The options are those of
``cvxprecode reproduce``, and the run is kept in ``figures/`` unless ``-o`` says otherwise.
"""

import argparse
import re
import shutil
import sys
from pathlib import Path

from cvxprecode.cli.app import run
from cvxprecode.simulation.figures.claims import VERDICTS

HERE = Path(__file__).parent
PAGE = HERE.parent / "reproduction.md"
HEAD = "| The paper says | Measure | Measured (95% interval) | Verdict |\n|---|---|---|---|\n"


def update(page: str, folder: Path) -> str:
    """The page with each figure's table, which follows its picture, taken from ``claims.md``."""
    lines = (folder / "claims.md").read_text("utf-8").splitlines()[2:]
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]
    for name in dict.fromkeys(figure for figure, *_ in rows):
        table = HEAD + "".join(row(*cells) for figure, *cells in rows if figure == name)
        place = re.search(rf"\(figures/{name}\.png\)\n\n((?:\|.*\n)*)", page)
        if place is None:
            sys.exit(f"{PAGE} does not show figures/{name}.png. Add the picture where it belongs.")
        page = page[: place.start(1)] + table + page[place.end(1) :]
        shutil.copyfile(folder / f"{name}.png", HERE / f"{name}.png")
    for verdict in VERDICTS:
        count = page.count(f" | **{verdict.capitalize()}.**")
        page = re.sub(rf"(?m)^(\| {verdict.capitalize()} \| )\d+", rf"\g<1>{count}", page)
    return page


def row(says: str, what: str, measured: str, needed: str, verdict: str, settings: str) -> str:
    """A claim in four columns, since the page is narrower than ``claims.md``."""
    judged = f"**{verdict.capitalize()}.** {settings}".strip()
    return f"| {says} | {what} | {measured}; needs {needed} | {judged} |\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("-o", "--output", type=Path, default=Path("figures"))
    known, others = parser.parse_known_args()
    if status := run(["reproduce", "--output", str(known.output), *others]):
        sys.exit(status)
    PAGE.write_text(update(PAGE.read_text("utf-8"), known.output), "utf-8")


if __name__ == "__main__":
    main()
