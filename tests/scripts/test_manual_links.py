"""Every relative link in the Markdown files leads to a file, and to a heading of it."""

import re
from pathlib import Path

TOP = Path(__file__).parents[2]
PAGES = sorted([*TOP.glob("*.md"), *TOP.glob("docs/*.md"), *TOP.glob("tests/**/*.md")])


def prose(page: Path) -> str:
    return re.sub(r"^```.*?^```$", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def anchors(page: Path) -> set[str]:
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def relative_links(page: Path) -> list[str]:
    links = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page)))
    return [link for link in links if "://" not in link]


def broken_links(page: Path) -> list[str]:
    def resolves(link: str) -> bool:
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        return target.exists() and (not anchor or anchor in anchors(target))

    return [link for link in relative_links(page) if not resolves(link)]


def test_a_missing_file_or_heading_is_noticed(tmp_path):
    (tmp_path / "b.md").write_text("# B\n\n## A `key`'s life\n\n```sh\n# comment\n```\n")
    page = tmp_path / "a.md"
    page.write_text(
        "# Top\n[good](b.md#a-keys-life) [good](#top) [outside](https://example.com/c.md) `[code](c.md)`\n"
        "[over two\nlines](c.md) [`code`](b.md#comment) [here](#b)\n"
    )
    assert broken_links(page) == ["c.md", "b.md#comment", "#b"]


def test_every_link_resolves():
    assert TOP / "docs" / "cli.md" in PAGES
    assert [f"{page.relative_to(TOP)}: {link}" for page in PAGES for link in broken_links(page)] == []


def test_the_readme_lists_every_page():
    listed = {link.partition("#")[0] for link in relative_links(TOP / "README.md")}
    assert {f"docs/{page.name}" for page in TOP.glob("docs/*.md")} - listed == set()


def test_every_source_file_that_a_page_names_exists():
    pattern = r"`((?:base|storage|seal|api|policy|auth|engines|server|takeover|cli|tests)/[\w/]+\.(?:c|h|py))`"
    named = {name for page in PAGES for name in re.findall(pattern, page.read_text())}
    assert "server/node.c" in named
    assert [name for name in sorted(named) if not (TOP / name).exists()] == []
