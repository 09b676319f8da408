"""A hook of MkDocs that shows each notebook of examples/ as a page, with its stored outputs."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

EXAMPLES = Path(__file__).parents[1] / "examples"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for path in sorted(EXAMPLES.glob("*.ipynb")):
        parts = [*_parts(path), f"This page is the notebook `examples/{path.name}`."]
        files.append(File.generated(config, f"examples/{path.stem}.md", content="\n\n".join(parts)))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """Links between docs/ and examples/ are written for the repository."""
    markdown = re.sub(r"\.\./examples/(\w+)\.ipynb\)", r"examples/\1.md)", markdown)
    return markdown.replace("](../docs/", "](../")


def _parts(path: Path) -> Iterator[str]:
    for cell in json.loads(path.read_text("utf-8"))["cells"]:
        source = "".join(cell["source"])
        yield f"```python\n{source}\n```" if cell["cell_type"] == "code" else source
        yield from map(_output, cell.get("outputs", []))


def _output(output: dict[str, Any]) -> str:
    forms = output.get("data") or {"text/plain": output["text"]}
    content = {kind: "".join(lines).strip() for kind, lines in forms.items()}
    if "image/png" in content:
        return f"![The picture that this code draws](data:image/png;base64,{content['image/png']})"
    return content.get("text/html") or f"```text\n{content['text/plain']}\n```"
