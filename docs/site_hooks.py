"""For `make docs`: the README becomes the first page, and `math` blocks become MathML."""

import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File

_ROOT = Path(__file__).parent.parent
_BESIDE_README = ("CHANGELOG.md", "CONTRIBUTING.md")


def on_config(config: Any) -> None:
    config.nav.append({"Project": list(_BESIDE_README)})


def on_files(files: Any, config: Any) -> None:
    for name in ("README.md", *_BESIDE_README):
        text = (_ROOT / name).read_text("utf-8").replace("](docs/", "](")
        files.append(File.generated(config, name.replace("README", "index"), content=text))


def on_page_markdown(markdown: str, **_: Any) -> str:
    def typeset(block: re.Match[str]) -> str:
        lines = (convert(line, display="block") for line in block[1].split("\\\\\n"))
        return "".join(f'<p style="margin: 0.6em 0">{line}</p>\n' for line in lines)

    return re.sub(r"^```math\n(.*?)^```", typeset, markdown, flags=re.DOTALL | re.MULTILINE)
