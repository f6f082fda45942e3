"""Builds the manual into site/, and fails on a broken link. `make docs` runs it.

Zensical reads only Markdown from one folder. So the pages are first copied to build/manual, with
the README as the front page, the tutorial as a page, and the reference's tables filled in.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

from nbconvert import MarkdownExporter

from haps_env import Config
from haps_env.settings.base import allowed_range
from haps_env.tasks.task import MEANINGS, Aids, Task

ROOT = Path(__file__).resolve().parents[1]
DOCS, STAGE = ROOT / "docs", ROOT / "build" / "manual"
SETTINGS_MARK = "<!-- the table of settings -->"
KEYWORDS_MARK = "<!-- the table of keywords -->"


def settings_table() -> str:
    rows = [
        f"| `{name}` | {field.default} | {allowed_range(field)} | {field.description} |"
        for name, field in Config.model_fields.items()
    ]
    return "\n".join(["| Setting | Default | Range | Meaning |", "|---|---|---|---|", *rows])


def keywords_table() -> str:
    defaults = Task._field_defaults | Aids._field_defaults
    rows = [f"| `{name}` | {defaults[name]} | {meaning} |" for name, meaning in MEANINGS.items()]
    return "\n".join(["| Keyword | Default | Meaning |", "|---|---|---|", *rows])


def stage_tutorial() -> str:
    """Writes the notebook's stored plots, and returns its Markdown."""
    markdown, resources = MarkdownExporter().from_filename(
        str(DOCS / "tutorial.ipynb"), {"output_files_dir": "images", "unique_key": "tutorial"}
    )
    for name, image in resources["outputs"].items():
        (STAGE / name).write_bytes(image)
    return markdown


def without_link_to_source(link: re.Match[str]) -> str:
    """The site holds no source files, so a link to one becomes plain text."""
    text, target = link.groups()
    if not (DOCS / target).exists():
        sys.exit(f"broken link: {link[0]}")
    return text


def front_page(name: str) -> str:
    """A page from the top folder, with the links that it needs among the others."""
    return (ROOT / name).read_text(encoding="utf-8").replace("](docs/", "](")


def stage() -> None:
    shutil.rmtree(STAGE, ignore_errors=True)
    for folder in ("images", "results", "theme"):
        shutil.copytree(DOCS / folder, STAGE / folder)
    pages = {page.name: page.read_text(encoding="utf-8") for page in DOCS.glob("*.md")}
    pages["index.md"] = front_page("README.md").replace("](CHANGELOG.md", "](changelog.md")
    pages["changelog.md"] = front_page("CHANGELOG.md")
    pages["tutorial.md"] = stage_tutorial()
    pages["reference.md"] = pages["reference.md"].replace(SETTINGS_MARK, settings_table())
    pages["reference.md"] = pages["reference.md"].replace(KEYWORDS_MARK, keywords_table())
    for name, markdown in pages.items():
        markdown = markdown.replace("](tutorial.ipynb", "](tutorial.md")
        markdown = re.sub(r"\[([^]]+)\]\((\.\./[^)]+)\)", without_link_to_source, markdown)
        (STAGE / name).write_text(markdown, encoding="utf-8")


if __name__ == "__main__":
    stage()
    command = [sys.executable, "-m", "zensical", "build", "--clean", "--strict"]
    sys.exit(subprocess.run(command, cwd=ROOT).returncode)
