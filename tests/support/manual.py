"""The manual's pages, by their file names."""

import re

from tests.support.running import ROOT

PAGES = {path.name: path for path in sorted((ROOT / "docs").rglob("*.md"))}


def text_of(page):
    return PAGES[page].read_text()


def examples(page, language):
    return re.findall(f"```{language}\n(.*?)```", text_of(page), re.S)
