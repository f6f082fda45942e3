"""Writes a comparison's folder: the CSV files, the plots and the report."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from haps_env.benchmark.result import PROMISE_METRICS
from haps_env.benchmark.sinr_distribution import SINR_PERCENTILES
from haps_env.parts.names import part_name
from haps_env.simulation.configure import make_config

from ..scoring import capacity, tables
from ..scoring.comparison import Comparison, Findings
from ..scoring.contenders import Own
from ..scoring.jobs import Request
from ..scoring.sweeps import Point
from ..scoring.tables import Row, Table
from ..training.run_folder import exclusive
from ..workers.jobs import Workers
from . import descriptions, figures, labels, video
from .earlier_results import replace_earlier
from .learning_curves import curve_rows
from .looks import looks_of
from .marl_eval import write_marl_eval
from .report import write_report
from .selection import drawn_methods
from .summary import rate_table, summary_table

_CSV_FILES = ("results.csv", "user_rates.csv")
_ROWS_OF_PANELS = 6  # in one figure of a grid
_LOWEST_DRAWN_SINR_DB = -30.0  # or a beam that is off would squeeze all the rest


def score_into(
    out: Path,
    comparison: Comparison,
    points: Sequence[Point],
    requests: Sequence[Request],
    workers: Workers,
    show_progress: bool = True,
) -> tuple[Findings, list[Table]]:
    """`Comparison.run`, with each row in `out` as soon as it is done, and then the report."""
    kept: Findings | None = None

    def keep(findings: Findings) -> None:
        nonlocal kept
        if findings.rows:
            kept = findings
            tables.write_csv(out / "results.csv", findings.rows)
            replace_earlier(out, [out / "results.csv"], warn=False)

    with exclusive(out):
        try:
            findings = comparison.run(points, requests, workers, show_progress, keep)
        finally:  # this file is too long to write after each method
            if kept:
                tables.write_csv(out / "user_rates.csv", list(_user_rate_rows(kept)))
                replace_earlier(out, [out / name for name in _CSV_FILES], warn=False)
        return findings, _publish(comparison, findings, out) if findings.rows else []


def _publish(comparison: Comparison, findings: Findings, out: Path) -> list[Table]:
    """Writes the plots and the report beside the CSV files. Returns the report's tables."""
    rows, swept = findings.rows, findings.swept
    written = [out / name for name in (*_CSV_FILES, "report.html")]
    known_as = {name: method.known_as or name for name, method in comparison.methods.items()}
    looks = looks_of(comparison.methods, known_as)
    drawn, on_the_rest = _rows_with_curves(comparison, rows)
    drawings: list[Path] = []
    if swept:
        opening, plots = {}, _noted(_sweep_plots(drawn, swept, looks, out), on_the_rest)
        drawings += _column_figures(drawn, swept, looks, out)
    else:
        rows = tables.best_first(rows)
        opening = _training_plots(comparison, findings, looks, out)
        plots = _bar_plots(rows, looks, out)
        plots |= _noted(_distributions(drawn, findings, looks, out), on_the_rest)
        written.append(write_marl_eval(comparison, findings, out))
    table = summary_table(_title(comparison, findings), rows, swept)
    if capacity.has_capacity(rows, swept):
        table = table._replace(notes=[*table.notes, *capacity.capacity_notes(rows, swept)])
    failed = [f"Failed: {failure}" for failure in findings.failures]
    noted = table._replace(notes=[*table.notes, *failed])
    settings = report_settings(comparison, findings)
    rates = rate_table(rows, swept)
    methods = _methods_table(comparison, rows)
    title, is_long = "haps-env evaluation", bool(swept)
    shown = [methods, noted, rates] if is_long else [noted, rates, methods]
    write_report(out, title, shown, plots, settings, opening, figures_first=is_long)
    drawings += [*opening.values(), *plots.values()]
    replace_earlier(out, [*written, *drawings, *(path.with_suffix(".pdf") for path in drawings)])
    return [table, rates]


def _methods_table(comparison: Comparison, rows: Sequence[Row]) -> Table:
    methods = {row["method"]: comparison.methods[row["method"]] for row in rows}
    return descriptions.methods_table(
        {name: descriptions.of_contender(methods[name], comparison.config) for name in methods}
    )


def _rows_with_curves(comparison: Comparison, rows: Sequence[Row]) -> tuple[list[Row], str]:
    """Those rows, and what a caption must say of the others."""
    baselines = [name for name, method in comparison.methods.items() if method.known_as]
    names = drawn_methods(rows, baselines)
    count = len({row["method"] for row in rows} - names)
    note = f" Left out are {count} baselines, which rank by reward between the drawn ones."
    return [row for row in rows if row["method"] in names], note if count else ""


def _noted(plots: dict[str, Path], note: str) -> dict[str, Path]:
    return {caption + note: path for caption, path in plots.items()}


def _title(comparison: Comparison, findings: Findings) -> str:
    configs, source = [point.config for point in findings.points], comparison.scenario
    if len({config.trace for config in configs}) == 1 and configs[0].trace:
        source = Path(configs[0].trace).name
    usual = make_config(comparison.scenario).functions
    for name, function in configs[0].functions.items():
        if name not in findings.swept and function is not usual.get(name):
            source += f" {'on' if name == 'channel' else 'with'} {part_name(function)}"
    kind = "held-out " if comparison.split == "test" else f"{comparison.split} "
    if any(config.trace and not config.splits_trace for config in configs):
        kind = ""
    counts = {result.recordings or 1 for result in findings.first_results()}
    recordings = f" of {counts.pop()} recordings" if len(counts) == 1 and counts != {1} else ""
    return f"{source}: {comparison.episodes} {kind}episodes{recordings}"


def _user_rate_rows(findings: Findings) -> Iterator[Row]:
    """For each method, training seed and episode, every user's mean rate in Mbit/s."""
    for point, scores in zip(findings.points, findings.scores, strict=True):
        for name, results in scores.results.items():
            for run, result in enumerate(results):
                for episode, rates in enumerate(result.per_episode["user_rate_mbps"].tolist()):
                    users = {
                        f"user_{user}": float(f"{rate:.6g}") for user, rate in enumerate(rates)
                    }
                    yield point.values | {"method": name, "run": run, "episode": episode} | users


def _metric_groups(rows: Sequence[Row]) -> dict[str, list[str]]:
    """The metrics of each figure, by the ending of its file's name."""
    if all(row.get("late_share") is not None for row in rows):
        main = ["reward", "late_share", "power_w"]
    else:
        main = ["energy_efficiency_mbit_j", "outage", "reward"]
    groups = {
        "": main,
        "_rates": ["sum_rate_mbps", "rate_mbps", "rate_p5_mbps", "fairness"],
        "_sinr": ["sinr_median_db", "sinr_p5_db"],
        "_promises": list(PROMISE_METRICS),
        "_further": ["wrapped_reward", "block_error_rate", "satisfied_share"],
    }
    for ending, metrics in groups.items():
        groups[ending] = [metric for metric in metrics if tables.having(rows, [metric])]
    return {ending: metrics for ending, metrics in groups.items() if metrics}


def _caption(rows: Sequence[Row], metrics: Sequence[str]) -> str:
    has_intervals = not all(tables.is_missing(row["reward_low"]) for row in rows)
    ending = ", with 95% intervals." if has_intervals else "."
    return ", ".join(labels.METRICS[metric] for metric in metrics) + ending


def _bar_plots(rows: Sequence[Row], looks: figures.Looks, out: Path) -> dict[str, Path]:
    """By caption, for a single point. The SINR has its distribution instead."""
    return {
        _caption(rows, metrics): figures.bars(
            out / f"results{ending}", tables.having(rows, metrics), metrics, looks=looks
        )
        for ending, metrics in _metric_groups(rows).items()
        if ending != "_sinr"
    }


def _distributions(
    rows: Sequence[Row], findings: Findings, looks: figures.Looks, out: Path
) -> dict[str, Path]:
    """By caption, for a single point."""
    rows, results = tables.best_first(rows), findings.scores[0].results

    def draw(stem: str, key: str, label: str, **options: float) -> Path:
        samples = {name: tables.pooled(results[name]).per_episode[key] for name in results}
        return figures.distribution(out / stem, rows, samples, looks, label, **options)

    rates = draw("user_rates", "user_rate_mbps", "A user's mean rate (Mbit/s)")
    sinr = draw("sinr", SINR_PERCENTILES, "SINR in a slot (dB)", lowest=_LOWEST_DRAWN_SINR_DB)
    return {
        "The distribution of the users' mean rates, over all episodes.": rates,
        "The distribution of the SINR, over all users, slots and episodes.": sinr,
    }


def _sweep_figures(
    rows: Sequence[Row],
    swept: Sequence[str],
    x: str,
    metrics: list[str],
    stem: Path,
    **options: Any,
) -> list[Path]:
    """The setting `x` lies along the axis, and the others go down, in as many parts as it takes."""
    others, label = [name for name in swept if name != x], labels.setting_label(x)
    paths = []
    for number, page in enumerate(_pages(tables.having(rows, metrics), others), 1):
        part = stem if number == 1 else stem.with_name(f"{stem.name}_{number}")
        paths.append(figures.curves(part, page, x, label, metrics, split_by=others, **options))
    return paths


def _along(rows: Sequence[Row], swept: Sequence[str]) -> str:
    """The first swept number."""
    return next((name for name in swept if figures.is_numeric(rows, name)), swept[0])


def _sweep_plots(
    rows: Sequence[Row], swept: Sequence[str], looks: figures.Looks, out: Path
) -> dict[str, Path]:
    """By caption, for the report."""

    def draw(stem: str, caption: str, x: str, metrics: list[str], **options: Any) -> None:
        parts = _sweep_figures(rows, swept, x, metrics, out / stem, looks=looks, **options)
        for number, path in enumerate(parts, 1):
            plots[caption if number == 1 else f"{caption} Part {number}."] = path

    plots: dict[str, Path] = {}
    if capacity.has_capacity(rows, swept):
        level = capacity.SATISFIED_AT_CAPACITY
        caption = f"The capacity is where a curve falls through the line at {level:.0%}."
        draw("capacity", caption, "num_users", ["satisfied_share"], level=level)
    along = _along(rows, swept)
    for ending, metrics in _metric_groups(rows).items():
        if not (plots and along == "num_users" and metrics == ["satisfied_share"]):  # drawn above
            draw(f"sweep{ending}", _caption(rows, metrics), along, metrics)
    return plots


def _column_figures(
    rows: Sequence[Row], swept: Sequence[str], looks: figures.Looks, out: Path
) -> Iterator[Path]:
    """Each metric of a sweep alone, for one column of a journal."""
    along, options = _along(rows, swept), {"looks": looks, "log_outage": True}
    for metrics in _metric_groups(rows).values():
        for metric in metrics:
            stem = out / f"sweep_{metric}"
            yield from _sweep_figures(rows, swept, along, [metric], stem, **options)


def _pages(rows: Sequence[Row], split_by: Sequence[str]) -> list[list[Row]]:
    """`rows` in parts that each fit one figure."""
    numbers: dict[tuple[Any, ...], int] = {}
    pages: dict[int, list[Row]] = {}
    for row in rows:
        number = numbers.setdefault(tuple(row[name] for name in split_by), len(numbers))
        pages.setdefault(number // _ROWS_OF_PANELS, []).append(row)
    return list(pages.values())


def _training_plots(
    comparison: Comparison, findings: Findings, looks: figures.Looks, out: Path
) -> dict[str, Path]:
    """By caption: how the scored runs learned, and the first one's beams."""
    methods, config = comparison.methods, comparison.config
    scored = findings.scores[0].results
    rows = curve_rows({name: [run.checkpoint for run in methods[name].runs] for name in scored})
    if not rows:  # a shipped policy has no log
        return {}
    name = rows[0]["method"]
    policy = methods[name].entries(name, config, None)[0].build(config)
    curve = figures.curves(
        out / "learning", rows, "step", "Training steps", ["reward"], looks=looks
    )
    beams = video.still(
        out / "beams.png", config, policy, comparison.episode_set, comparison.wrappers
    )
    return {
        "The reward on validation episodes, during training.": curve,
        f"The beams of {name} on the ground, in the first episode.": beams,
    }


def report_settings(
    comparison: Comparison, findings: Findings | None = None
) -> dict[str, dict[str, Any]]:
    """The report's lists of settings, by heading."""
    points = findings.points if findings else []
    environment = comparison.config.model_dump(mode="json")
    swept = {
        name: f"swept: {', '.join(dict.fromkeys(str(point.values[name]) for point in points))}"
        for name in (findings.swept if findings else [])
    }
    protocol = {
        "scenario": comparison.scenario,
        "episodes": comparison.episodes,
        "seed": comparison.seed,
        "split": comparison.split,
        "wrappers": ", ".join(map(part_name, comparison.wrappers)) or None,
    }
    sections = {"Settings": protocol | environment | swept}
    for name, method in comparison.methods.items():
        if isinstance(method, Own):
            sections[f"The method {name}"] = method.described()
        elif method.known_as not in (None, name):
            sections[f"The method {name}"] = {"baseline": method.known_as}
        for number, run in enumerate(method.runs, 1):
            _, config, training = run.checkpoint.spec
            own = config.model_dump(mode="json")
            sections[f"Training of {name}, run {number}"] = {
                **training.model_dump(mode="json"),
                "steps done": run.checkpoint.steps,
                **{key: value for key, value in own.items() if value != environment[key]},
            }
    return sections
