"""A hook of MkDocs that typesets formulas as MathML, so that the site needs no script to show them.

The pages write them as GitHub does: in a code block of the language `math`, or as $`x`$ in a line.
"""

import re
from html import unescape

from latex2mathml.converter import convert

_BLOCK = re.compile(r'<pre[^>]*><code class="language-math">([^<]*)</code></pre>')
_INLINE = re.compile(r"\$<code>([^<]*)</code>\$")


def on_page_content(html: str, **_: object) -> str:
    html = _BLOCK.sub(lambda formula: convert(unescape(formula[1]), display="block"), html)
    return _INLINE.sub(lambda formula: convert(unescape(formula[1])), html)
