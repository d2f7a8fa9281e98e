"""``cvxprecode list``."""

from .output import literal, print_json, show, table
from .reproduce import figure_list
from .shipped import description, shipped_problems


def list_contents(as_json: bool) -> None:
    """Print the shipped problems and the figures."""
    sections = {
        "problem": [(name, description(path)) for name, path in shipped_problems().items()],
        "figure": figure_list(),
    }
    if as_json:
        print_json(
            {
                f"{kind}s": [{"name": name, "description": text} for name, text in rows]
                for kind, rows in sections.items()
            }
        )
        return
    for kind, rows in sections.items():
        listing = table((kind, "description"))
        listing.columns[0].no_wrap = True
        for row in rows:
            listing.add_row(*map(literal, row))
        show(listing, "")
    show("Run 'cvxprecode verify PROBLEM' or 'cvxprecode reproduce FIGURE'.")
