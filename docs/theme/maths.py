"""An MkDocs hook that turns TeX into MathML, so that pages need no script and no network."""

import html
import logging
import re

from latex2mathml.converter import convert

log = logging.getLogger("mkdocs.hooks.maths")

# What pymdownx.arithmatex leaves, in pages and in docstrings.
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)

# Patterns and replacements that bring latex2mathml's result closer to TeX's.
IN_TEX = {
    r"(?<!\\left)(?<!\\right)\\[lr]Vert": r"\\|",  # would stretch to the whole formula's height
    r"(?<!\\left)(?<!\\right)\\[lr]vert": "|",
    r"\\[bB]ig(?=\\\|)": "",  # would print the backslash
    r"\\[bB]ig\(": r"\\left(",  # would lose its size under an exponent
    r"\\[bB]ig\)": r"\\right)",
    r"\\bar\b": r"\\overline",  # would be too faint to see
}
IN_DISPLAYED_TEX = {r"(\\min|\\max|\\sum)_": r"\1\\limits_"}
IN_MATHML = {
    r"<mo([^>]*>&#x000(2F|7C);)": r'<mo lspace="0" rspace="0"\1',  # / and |
    r"<mo>([A-Za-z]+)</mo>": r'<mo lspace="0.1em" rspace="0.17em">\1</mo>',  # tr, max
    r"<mi>(&#x02A(AF|B0);)</mi>": r"<mo>\1</mo>",  # the semidefinite order
}


def rewrite(text, rules):
    for pattern, replacement in rules.items():
        text = re.sub(pattern, replacement, text)
    return text


def to_mathml(tex, displayed):
    tex = rewrite(tex, IN_TEX | IN_DISPLAYED_TEX if displayed else IN_TEX)
    return rewrite(convert(tex, display="block" if displayed else "inline"), IN_MATHML)


def on_page_content(content, page, **_):
    def render(match):
        tag, tex = match[1], html.unescape(match[2])
        mathml = to_mathml(tex, displayed=tag == "div")
        if unknown := re.search(r">(\\[^<]+)<", mathml):
            log.warning("%s: %s is unknown in the formula %s", page.file.src_uri, unknown[1], tex)
        return f'<{tag} class="maths">{mathml}</{tag}>'

    return FORMULA.sub(render, content)
