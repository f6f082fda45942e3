"""A self-contained HTML report: tables, figures, settings and versions."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

from haps_env.files.storage import write_atomically

from ..scoring.tables import Table
from ..training.run_folder import versions

_CSS = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 76rem; margin: 2rem auto; padding: 0 1rem; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-size: 13.5px; font-variant-numeric: tabular-nums; }
th, td { padding: .3rem .6rem; border-bottom: 1px solid #ddd; text-align: right;
         white-space: nowrap; }
th { border-bottom: 2px solid #888; }
th:first-child, td:first-child { text-align: left; }
.prose th, .prose td { text-align: left; }
.prose td + td { white-space: normal; min-width: 12rem; }
.note, figcaption { color: #555; font-size: 13px; margin: .3rem 0; }
.figures { display: flex; flex-wrap: wrap; gap: 1.5rem; margin-top: 1.5rem; }
figure { margin: 0; max-width: 100%; }
figcaption { width: 0; min-width: 100%; }
img { max-width: 100%; }
.opening img { width: auto; max-height: 22rem; }
ul.pairs { columns: 20rem; list-style: none; padding: 0; font-size: 13.5px;
           overflow-wrap: anywhere; }
"""


def _table(table: Table) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = line("th", table.headings) + "".join(line("td", cells) for cells in table.cells)
    notes = "".join(f'<p class="note">{escape(note)}</p>' for note in table.notes)
    style = "scroll prose" if table.is_prose else "scroll"
    return f'<h2>{escape(table.title)}</h2><div class="{style}"><table>{body}</table></div>{notes}'


def _figure(caption: str, path: Path) -> str:
    content = path.read_bytes()
    width = int.from_bytes(content[16:20]) * 0.54  # from the PNG's header
    source = f"data:image/png;base64,{b64encode(content).decode()}"
    image = f'<img alt="{escape(caption)}" width="{width:.0f}" src="{source}">'
    return f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>"


def _figures(figures: Mapping[str, Path], style: str) -> str:
    return f'<div class="{style}">{"".join(map(_figure, figures, figures.values()))}</div>'


def _pairs(title: str, values: Mapping[str, Any]) -> str:
    items = (f"<li>{escape(key)} = <b>{escape(str(values[key]))}</b></li>" for key in values)
    return f'<h2>{escape(title)}</h2><ul class="pairs">{"".join(items)}</ul>'


def write_report(
    folder: Path,
    title: str,
    tables: Sequence[Table],
    figures: Mapping[str, Path],
    settings: Mapping[str, Mapping[str, Any]],
    opening: Mapping[str, Path] | None = None,
    *,
    figures_first: bool = False,
    file_name: str = "report.html",
) -> None:
    """`settings` maps headings to values, and `figures` maps captions to PNG files.

    So does `opening`, whose figures come before the tables. With `figures_first`, all do.
    """
    body = ["".join(map(_table, tables)), _figures(figures, "figures")]
    parts = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title><style>{_CSS}</style></head><body><h1>{escape(title)}</h1>",
        _figures(opening, "figures opening") if opening else "",
        *(reversed(body) if figures_first else body),
        *(
            _pairs(heading, values)
            for heading, values in {**settings, "Versions": versions()}.items()
        ),
        "</body></html>",
    ]
    write_atomically(folder / file_name, "\n".join(parts).encode(errors="replace"))
