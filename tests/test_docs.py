"""The manual's links, index and config reference. outside/test_manual.py runs its examples."""

import re
from pathlib import Path

import pytest

from docs import generate_config

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"(?ms)^```(sh|python|output)\n(.*?)^```$", page.read_text(encoding="utf-8"))


WITH_EXAMPLES = list(filter(blocks, PAGES))


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        path, _, anchor = target.partition("#")
        file = page.parent / path if path else page
        assert file.exists(), target
        assert not anchor or anchor in anchors(file), target


def test_the_index_lists_every_page():
    index = (ROOT / "docs/index.md").read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"({page.name})" not in index] == ["index.md"]


def test_every_key_has_a_meaning():
    assert re.findall(r"(?m)^.*\|  \|$", generate_config.page()) == []


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_the_examples_import_only_what_is_public(page):
    api = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    for _, code in blocks(page):
        for module in re.findall(r"(?m)^(?:from|import) (coldloop[\w.]*)", code):
            assert f"`{module}" in api, module


def test_the_config_reference_is_current():
    assert generate_config.PAGE.read_text(encoding="utf-8") == generate_config.page(), (
        "run: python docs/generate_config.py"
    )
