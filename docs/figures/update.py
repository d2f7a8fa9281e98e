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

HERE = Path(__file__).parent
PAGE = HERE.parent / "reproduction.md"


def update(page: str, folder: Path) -> str:
    """The page with each figure's table, which follows its picture, taken from ``claims.md``."""
    lines = (folder / "claims.md").read_text("utf-8").splitlines(keepends=True)
    head, rule, *rows = (line.split("|", 2)[1:] for line in lines)
    for name in dict.fromkeys(figure.strip() for figure, _ in rows):
        own = [row for row in rows if row[0].strip() == name]
        table = "".join(f"|{cells}" for _, cells in (head, rule, *own))
        place = re.search(rf"\(figures/{name}\.png\)\n\n((?:\|.*\n)*)", page)
        if place is None:
            sys.exit(f"{PAGE} does not show figures/{name}.png. Add the picture where it belongs.")
        page = page[: place.start(1)] + table + page[place.end(1) :]
        shutil.copyfile(folder / f"{name}.png", HERE / f"{name}.png")
    counts = {one: page.count(f"| {one} |\n") for one in ("holds", "does not hold", "undecided")}
    tally = ", ".join(f"{verdict}: {count}" for verdict, count in counts.items())
    return re.sub(r"\*\*holds: .*?\*\*", f"**{tally}**", page)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("-o", "--output", type=Path, default=Path("figures"))
    known, others = parser.parse_known_args()
    if status := run(["reproduce", "--output", str(known.output), *others]):
        sys.exit(status)
    PAGE.write_text(update(PAGE.read_text("utf-8"), known.output), "utf-8")


if __name__ == "__main__":
    main()
