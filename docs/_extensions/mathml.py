"""Turn equations into MathML while the site is built, so that a browser needs no script to show them."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

logger = logging.getLogger(__name__)


def to_mathml(node: nodes.Element, display: str) -> str:
    # The converter aligns `align*` but not `aligned`, which is the form that belongs inside $$.
    latex = node.astext().replace("{aligned}", "{align*}")
    markup: str = convert(latex, display=display)
    for command in re.findall(r"<mi>(\\\w+)</mi>", markup):
        logger.warning("unknown LaTeX command %s", command, location=node)
    return markup


def visit_inline(translator: HTML5Translator, node: nodes.math) -> None:
    translator.body.append(to_mathml(node, "inline"))
    raise nodes.SkipNode


def visit_block(translator: HTML5Translator, node: nodes.math_block) -> None:
    translator.body.append(f'<div class="equation">{to_mathml(node, "block")}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (visit_inline, None), (visit_block, None))
