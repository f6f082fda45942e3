"""Rewrites the tables of docs/leaderboard.md from the CSV files in docs/results."""

import statistics
from pathlib import Path

from leaderboard_rows import Row, read_rows

from haps_agents.scoring.tables import Table, as_markdown

Rows = dict[str, Row]


def _number(row: Row, column: str, digits: int = 3) -> str:
    return f"{float(row[column]):z.{digits}f}" if column in row else "–"


def _best_first(rows: Rows, column: str) -> list[str]:
    return sorted(rows, key=lambda name: -float(rows[name][column]))


def _reward_with_spread(row: Row) -> str:
    if "reward_by_seed" not in row:
        return _number(row, "reward")
    spread = statistics.stdev(map(float, row["reward_by_seed"].split()))
    return f"{_number(row, 'reward')} ± {spread:.3f}"


def _beaten_from(row: Row, ranking: list[str]) -> str:
    """The best rank from which on `row` clearly beats every method."""
    beaten, rank = row.get("clearly_beats", "").split(), len(ranking)
    while rank and ranking[rank - 1] in beaten:
        rank -= 1
    return str(rank + 1) if rank < len(ranking) else "–"


def ranking_table(title: str, rows: Rows) -> Table:
    """One scenario with traffic, best method first."""
    ranking = _best_first(rows, "reward")
    columns = {
        "Method": [f"`{name}`" for name in ranking],
        "Sees": [rows[name]["task"] for name in ranking],
        "Reward": [_reward_with_spread(rows[name]) for name in ranking],
    }
    if all("clearly_beats" in rows[name] for name in ranking[:2]):
        columns = {"Rank": [str(rank + 1) for rank in range(len(ranking))], **columns}
        columns["Clearly beats from rank"] = [_beaten_from(rows[name], ranking) for name in ranking]
    if any("city_reward" in row for row in rows.values()):
        columns["City"] = [_number(rows[name], "city_reward") for name in ranking]
    return Table(title, list(columns), [list(row) for row in zip(*columns.values(), strict=True)])


def full_buffer_table(by_scenario: dict[str, Rows]) -> Table:
    """The scenarios without traffic side by side, in the order of the scores on `hotspot`."""
    hotspot, cells = by_scenario["hotspot"], []
    for name in _best_first(hotspot, "normalised_score"):
        scores = [_number(rows.get(name, {}), "normalised_score") for rows in by_scenario.values()]
        city = _number(hotspot[name], "city_normalised_score")
        cells.append([f"`{name}`", hotspot[name]["task"], scores[0], city, *scores[1:]])
    first, *others = (f"`{scenario}`" for scenario in by_scenario)
    return Table("full buffer", ["Method", "Sees", first, "City", *others], cells)


def rewritten(text: str, results: Path) -> str:
    """`text`, with each table between the two comments that bear its title made anew."""
    by_scenario = {path.stem: read_rows(path) for path in sorted(results.glob("*.csv"))}
    tables = [ranking_table(name, rows) for name, rows in by_scenario.items() if "xr" in name]
    if "hotspot" in by_scenario:
        names = [name for name in ("hotspot", "terminal", "paper") if name in by_scenario]
        tables.append(full_buffer_table({name: by_scenario[name] for name in names}))
    for table in tables:
        start, end = f"<!-- {table.title} -->", f"<!-- end of {table.title} -->"
        before, _, rest = text.partition(start)
        if end not in rest:
            raise SystemExit(f"the page lacks {start} or {end}")
        text = "\n\n".join([before + start, as_markdown(table), end + rest.partition(end)[2]])
    return text
