"""The manual's links lead somewhere, and it shows every key of a plant file in use."""

import re
from pathlib import Path

import pytest

from gedopt.flowsheet._keys.build import _STREAM_KEYS, _TOP_KEYS
from gedopt.flowsheet._keys.nodes import _NODE_KEYS

CHECKOUT = Path(__file__).parents[1]
PAGES = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```(\w*).*?\n(.*?)^```", re.MULTILINE | re.DOTALL)


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """Return the anchors that GitHub makes of a page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(CHECKOUT).as_posix())
def test_every_relative_link_and_anchor_resolves(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page)):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_every_key_of_a_plant_file_has_an_example():
    pages = [CHECKOUT / "docs" / name for name in ("plant-file.md", "real-plants.md")]
    blocks = [block for page in pages for block in BLOCK.findall(page.read_text(encoding="utf-8"))]
    examples = "".join(text for language, text in blocks if language == "yaml")
    shown = set(re.findall(r"(\w+):", re.sub("#.*", "", examples)))
    other_spellings = {"totalizer"}
    assert not {*_TOP_KEYS, *_STREAM_KEYS, *_NODE_KEYS, "rollover"} - shown - other_spellings
