"""What MkDocs adds to the pages: the README as the front page, and the table of settings."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

from haps_env import Config
from haps_env.settings import allowed_range

_SETTINGS_MARK = "<!-- the table of settings -->"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = Path(config.config_file_path).with_name("README.md").read_text(encoding="utf-8")
    files.append(File.generated(config, "index.md", content=re.sub(r"\]\(docs/", "](", readme)))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    rows = [
        f"| `{name}` | {field.default} | {allowed_range(field)} | {field.description} |"
        for name, field in Config.model_fields.items()
    ]
    table = ["| Setting | Default | Range | Meaning |", "|---|---|---|---|", *rows]
    markdown = markdown.replace(_SETTINGS_MARK, "\n".join(table))
    return re.sub(r"\[([^]]+)\]\(\.\./[^)]+\)", r"\1", markdown)  # the site has no source files
