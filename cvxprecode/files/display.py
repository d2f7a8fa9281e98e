"""A matrix as the command window of MATLAB or Octave shows it, in blocks and with a scale."""

import re
from dataclasses import replace

import numpy as np

from ..checks import Array
from .dialect import Dialect, Line, not_a_number
from .text import parse_number
from .tree import Node, array_node

_SCALE = re.compile(r"\s*(1(?:\.0*)?e[+-]\d{1,3}) +\*\s*")
_BLOCK = re.compile(r"\s*Columns? (\d{1,9})(?: (?:through|and) (\d{1,9}))?:?\s*")
_PAGE = re.compile(r"\s*[\w.]*\(:,:,(\d{1,9}(?:,\d{1,9})*)\) =\s*")
_NAME = re.compile(r"\s*[\w.]+ =\s*|>>.*|Diagonal Matrix|\s*\d+[×x]\d+ [a-z ]+")


def is_display(lines: list[Line]) -> bool:
    """Whether a scale, a block of columns or a page is announced near the top."""
    return any(mark.fullmatch(line.text) for line in lines[:6] for mark in (_SCALE, _BLOCK, _PAGE))


def read_display(lines: list[Line]) -> Node:
    """The array, with its blocks side by side and its pages on the trailing axes."""
    pages: dict[tuple[int, ...], list[Line]] = {}
    body: list[Line] = []
    for line in lines:
        if page := _PAGE.fullmatch(line.text):
            position = tuple(int(number) - 1 for number in page[1].split(","))
            if position in pages or (body and not pages):
                raise line.error("a second array starts here. Choose one with a layout of lines=.")
            body = pages[position] = [line]
        elif not _NAME.fullmatch(line.text):
            body.append(line)
        elif body and "=" in line.text:
            raise line.error("a second array starts here. Choose one with a layout of lines=.")
    if not pages:
        values = _page(body)
    else:
        matrices = [_page(page[1:] or page) for page in pages.values()]
        counts = [index + 1 for index in [*pages][-1]]
        complete = np.prod(counts, dtype=float) == len(pages) and [*pages] == [
            position[::-1] for position in np.ndindex(*counts[::-1])
        ]
        if not complete or len({matrix.shape for matrix in matrices}) > 1:
            raise lines[-1].error("the pages are not all there. Copy the whole print-out.")
        values = np.stack(matrices, axis=-1).reshape(*matrices[0].shape, *counts, order="F")
    values = values if values.imag.any() else values.real
    return replace(array_node(values), how="MATLAB's print-out, rounded as shown", matlab=True)


def _page(lines: list[Line]) -> Array:
    scale = 1.0
    blocks: list[tuple[Line, list[list[complex]]]] = []
    for line in lines:
        if not blocks and (factor := _SCALE.fullmatch(line.text)):
            scale = float(factor[1])
        elif _BLOCK.fullmatch(line.text):
            blocks.append((line, []))
        else:
            blocks = blocks or [(line, [])]
            blocks[-1][1].append([_number(line, cell) for cell in Dialect(" ").cells(line.text)])
    done = 0
    for line, rows in blocks or [(lines[-1], [])]:
        width = len(rows[0]) if rows else 0
        span = _BLOCK.fullmatch(line.text)
        follows = not span or (int(span[1]), int(span[2] or span[1])) == (done + 1, done + width)
        if not (
            follows and {len(row) for row in rows} == {width} and len(rows) == len(blocks[0][1])
        ):
            raise line.error(
                "the block of columns from here is not whole. Copy the whole print-out."
            )
        done += width
    return scale * np.hstack([rows for _, rows in blocks])


def _number(line: Line, cell: str) -> complex:
    if (number := parse_number(cell)) is None or not np.isfinite(number):
        raise not_a_number(line, cell)
    return number
