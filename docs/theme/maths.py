"""An MkDocs hook that turns TeX into MathML, so that pages need no script and no network."""

import html
import logging
import re

from latex2mathml.converter import convert

log = logging.getLogger("mkdocs.hooks.maths")

# What pymdownx.arithmatex leaves, in pages and in docstrings.
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(content, page, **_):
    def render(match):
        tag, tex = match[1], html.unescape(match[2])
        mathml = convert(tex, display="block" if tag == "div" else "inline")
        if unknown := re.search(r">(\\\w+)<", mathml):
            log.warning("%s: %s is unknown in the formula %s", page.file.src_uri, unknown[1], tex)
        return f'<{tag} class="maths">{mathml}</{tag}>'

    return FORMULA.sub(render, content)
