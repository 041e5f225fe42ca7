"""The code that a page of the docs holds."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SHELLS = ("sh", "bash", "shell", "console")


def text_of(page):
    return page.read_text("utf-8")


def all_blocks(page):
    """The language and the text of each, also of those that are indented in a list."""
    found = re.findall(r"^( *)```(\w*)\n(.*?)^\1```", text_of(page), re.DOTALL | re.MULTILINE)
    return [(language, re.sub(f"(?m)^{indent}", "", text)) for indent, language, text in found]


def blocks(page, *languages):
    return [text for language, text in all_blocks(page) if language in languages]


def lines_of(block):
    """A shell block's commands, each on one line and without its comment."""
    lines = (re.sub(r"(^|\s)#.*", "", line) for line in block.replace("\\\n", " ").splitlines())
    return [line.strip() for line in lines if line.strip()]
