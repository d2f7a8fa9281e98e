"""A figure as a picture, and as a table of its points."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from .curves import Curves

Style = dict[str, Any]

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
_LINES = (("-", "o"), ("--", "s"), (":", "^"), ("-.", "v"))
_REFERENCES: dict[str, Style] = {
    "slope": {"color": "black", "lw": 0.8},
    "bound": {"color": "black", "ls": "none", "marker": "*"},
}


def picture(curves: Curves) -> bytes:
    """A PNG with a panel for each quantity, and the intervals as bands."""
    panels = curves.figure.panels
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    lines = -(-len(panels) // columns)
    figure = Figure(figsize=(max(4.6 * columns, 6.4), 0.5 + 4.1 * lines), layout="constrained")
    figure.suptitle(f"{curves.figure.name}: {curves.figure.title}", fontsize=11)
    colours: dict[str, str] = {}
    for place, (panel, title) in enumerate(panels.items(), start=1):
        axes, names = figure.add_subplot(lines, columns, place), curves.matching(f"{panel}/*")
        _draw(axes, curves, panel, *_styles(panel, names, colours))
        axes.set_title(f"{title} ({max(map(curves.draws, names)):,} draws)", fontsize=10)
    drawn, small = io.BytesIO(), io.BytesIO()
    figure.savefig(drawn, format="png", dpi=100)
    # A palette makes the file a third of the size.
    Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(small, "png")
    return small.getvalue()


def rows(curves: Curves) -> Iterator[dict[str, Any]]:
    """Every point of the picture. An interval that the draws cannot give is left empty."""
    for panel, title in curves.figure.panels.items():
        quantity = curves.quantity(panel)
        for name in curves.matching(f"{panel}/*"):
            for x, y, low, high in zip(_horizontal(curves, name), *curves.curve(name), strict=True):
                if not np.isnan(y):
                    known = np.isfinite(high) and not (quantity.log and y == 0)
                    yield {
                        "panel": title,
                        "curve": ", ".join(name.split("/")[2:]),
                        "x_label": quantity.xlabel,
                        "x": f"{x:.6g}",
                        "y_label": quantity.ylabel,
                        "y": f"{y:.6g}",
                        "low": f"{low:.6g}" if known else "",
                        "high": f"{high:.6g}" if known else "",
                        "draws": curves.draws(name),
                    }


def _horizontal(curves: Curves, name: str) -> Any:
    run, _, label = name.split("/", 2)
    other = curves.quantity(name).against
    return curves.means[f"{run}/{other}/{label}"] if other else curves.points(name)


def _draw(
    axes: Axes, curves: Curves, panel: str, styles: dict[str, Style], keys: dict[str, Style]
) -> None:
    quantity, names = curves.quantity(panel), curves.matching(f"{panel}/*")
    for name in names:
        x, (y, low, high), style = _horizontal(curves, name), curves.curve(name), styles[name]
        shown = y > 0 if quantity.log else np.isfinite(y)
        if quantity.jump:  # a line from the first point would draw the jump as a ramp
            dot: dict[str, Any] = style | {"fillstyle": "full", "ms": 6, "clip_on": False}
            axes.plot(x[0], y[0], **dot)
            shown[0] = False
        axes.plot(x, np.where(shown, y, np.nan), **style)
        # A band that spans the panel would hide the other curves; the table has its figures.
        narrow = shown & (high < 10 * y if quantity.log else high - low < np.nanmax(y))
        axes.fill_between(x, low, high, where=narrow, color=style["color"], alpha=0.15, lw=0)
    axes.set(xlabel=quantity.xlabel, ylabel=quantity.ylabel)
    if quantity.log:
        axes.set_yscale("log")
    if quantity.ylim or not quantity.log:
        axes.set(ylim=quantity.ylim or (0, None))
    axes.grid(alpha=0.3)
    axes.legend(
        handles=[Line2D([], [], label=label, **style) for label, style in keys.items()],
        loc="upper center",
        bbox_to_anchor=(0.5, -0.14),
        ncols=3 if max(map(len, keys)) < 16 and len(keys) != 4 else 2,
        fontsize=8.5,
        frameon=False,
        handlelength=3,
        columnspacing=1,
    )


def _styles(
    panel: str, names: list[str], colours: dict[str, str]
) -> tuple[dict[str, Style], dict[str, Style]]:
    """The style of each curve of a panel, and of each key of its legend.

    ``colours`` keeps each group's colour from one panel to the next.
    """
    labels = {name: name.removeprefix(f"{panel}/").partition("/")[::2] for name in names}
    references = {
        name: style
        for name, (group, _) in labels.items()
        for word, style in _REFERENCES.items()
        if group.startswith(word)
    }
    keys = {labels.pop(name)[0]: style for name, style in references.items()}
    if len({group for group, _ in labels.values()}) == 1:  # the colours are free for the variants
        labels = {name: (variant, "") for name, (_, variant) in labels.items()}
    groups, variants = (list(dict.fromkeys(one)) for one in zip(*labels.values(), strict=True))
    for group in groups:
        taken = [colours.get(other) for other in groups]
        colours.setdefault(group, min(_COLOURS, key=taken.count))
    lines = [
        {"ls": line, "marker": marker, "lw": 1.2, "ms": 4, "fillstyle": "none"}
        for line, marker in _LINES
    ]
    if variants == [""]:  # so are the lines for the groups, which may lie on each other
        own = {g: {"color": colours[g], **lines[k % len(lines)]} for k, g in enumerate(groups)}
        return {name: own[group] for name, (group, _) in labels.items()} | references, own | keys
    line_of = dict(zip(sorted(variants, key=bool), lines, strict=False))
    styles = {name: {"color": colours[g], **line_of[v]} for name, (g, v) in labels.items()}
    own = {group: {"color": colours[group], "lw": 4} for group in groups}
    own |= {variant: {"color": "black", **line_of[variant]} for variant in variants if variant}
    return styles | references, own | keys
