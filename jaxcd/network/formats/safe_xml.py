"""XML with entities refused, so that no file can expand or reach outside itself."""

import io
from collections import Counter
from xml.etree.ElementTree import Element, ParseError

from jaxcd.base import limits
from jaxcd.base.errors import InputError

_MOST = {"node": limits.NODES, "edge": 2 * limits.CHANNELS}


def parse(text: str) -> Element:
    """The root element. Tags lose their namespaces."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import iterparse

    depth = 0
    seen: Counter[str] = Counter()
    try:
        for event, element in iterparse(io.StringIO(text.lstrip()), ("start", "end")):
            if event == "end":
                depth -= 1
                continue
            depth += 1
            limits.check_limit(depth, limits.NESTING, "levels of nesting")
            element.tag = tag = element.tag.rpartition("}")[2]
            if tag in _MOST:
                seen[tag] += 1
                limits.check_limit(seen[tag], _MOST[tag], f"{tag}s")
    except DefusedXmlException:
        raise InputError("XML entity declarations are not accepted") from None
    except ParseError as error:
        raise InputError(f"not valid XML: {error}") from None
    return element
