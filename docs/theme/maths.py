"""An MkDocs hook that turns TeX into MathML, so that pages need no script and no network."""

import html
import logging
import re

from latex2mathml.converter import convert

log = logging.getLogger("mkdocs.hooks.maths")

# What pymdownx.arithmatex leaves, in pages and in docstrings.
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)

# Where latex2mathml and browsers differ from TeX: bars would stretch to the height of the whole
# formula, a slash would be spaced like a sum, and some relations not spaced at all.
BAR = re.compile(r"(?<!\\left)(?<!\\right)\\[lr](Vert|vert)")
SPACING = {
    "<mo>&#x0002F;</mo>": '<mo lspace="0" rspace="0">/</mo>',
    "<mi>&#x02AAF;</mi>": "<mo>&#x02AAF;</mo>",
    "<mi>&#x02AB0;</mi>": "<mo>&#x02AB0;</mo>",
}


def to_mathml(tex, display):
    tex = BAR.sub(lambda bar: r"\|" if bar[1] == "Vert" else "|", tex)
    if display:
        tex = re.sub(r"(\\min|\\max|\\sum)_", r"\1\\limits_", tex)
    mathml = convert(tex, display="block" if display else "inline")
    for plain, spaced in SPACING.items():
        mathml = mathml.replace(plain, spaced)
    return mathml


def on_page_content(content, page, **_):
    def render(match):
        tag, tex = match[1], html.unescape(match[2])
        mathml = to_mathml(tex, display=tag == "div")
        if unknown := re.search(r">(\\\w+)<", mathml):
            log.warning("%s: %s is unknown in the formula %s", page.file.src_uri, unknown[1], tex)
        return f'<{tag} class="maths">{mathml}</{tag}>'

    return FORMULA.sub(render, content)
