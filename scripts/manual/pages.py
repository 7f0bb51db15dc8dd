"""Hooks that give the site a page for each example, and for the files outside docs/ that the manual links to.

Links are written between the files of the checkout, so that they work there too. Here they are led to the pages.
"""

import ast
import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]

#: The page that shows each file of the checkout.
PAGES = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "CITATION.cff": "citation.md",
    "LICENSE": "licence.md",
    "datasets/README.md": "datasets.md",
    **{f"docs/examples/{file.name}": f"examples/{file.stem}.md" for file in (ROOT / "docs/examples").glob("*.py")},
}
_SOURCES = {page: source for source, page in PAGES.items()}
_RELATIVE_LINK = re.compile(r"(?<=\]\()(?!\w+:)[\w./-]+(?=[)#])")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for source, page in PAGES.items():
        content = _as_markdown(ROOT / source)
        files.append(File.generated(config, page, content=content, inclusion=InclusionLevel.NOT_IN_NAV))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    name = page.file.src_uri
    source = _SOURCES.get(name, f"docs/{name}")

    def lead(link: re.Match) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[0]))
        on_site = PAGES.get(target, posixpath.relpath(target, "docs"))
        return posixpath.relpath(on_site, posixpath.dirname(name) or ".")

    return _RELATIVE_LINK.sub(lead, markdown)


def _as_markdown(file: Path) -> str:
    text = file.read_text("utf-8")
    if file.suffix == ".py":
        return _example(file, text)
    return text if file.suffix == ".md" else f"# {file.name}\n\n```text\n{text}```\n"


def _example(file: Path, text: str) -> str:
    """Its docstring's question and description, its picture, and its code."""
    module = ast.parse(text)
    question, _, description = (ast.get_docstring(module) or "").partition("\n")
    code = "\n".join(text.splitlines()[module.body[0].end_lineno :]).strip()
    picture = f"![What it draws](../images/examples/{file.stem}.png)" if file.stem[0].isdigit() else ""
    return f'# {question}\n{description}\n\n{picture}\n\n```python title="docs/examples/{file.name}"\n{code}\n```\n'
