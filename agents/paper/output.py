"""Turns the measured points into the paper's figures and tables."""

from pathlib import Path

from haps_env.benchmark.notes import on_settings

from ..reporting import descriptions, figures
from ..reporting.earlier_results import replace_earlier
from ..reporting.learning_curves import curve_rows
from ..reporting.report import write_report
from ..scoring import tables
from ..scoring.tables import Row, Table
from ..training.run_folder import CHECKPOINT, Checkpoint, read_json
from .ablations import TRACE_ALONE
from .plan import SEEDS, VARIANTS, Plan

_EFFICIENCY = "energy_efficiency_mbit_j"
_AXES = {
    "num_users": "Users",
    "feedback_delay_ms": "Feedback delay (ms)",
    "speed_mps": "User speed (m/s)",
    "doppler_hz": "Maximum Doppler shift (Hz)",
    "los_dimension": "LoS dimension",
    "step": "Training steps (slots)",
    "outage_target": "Outage target",
}
# File name: the horizontal axis and the metric.
_CURVES = {
    "fig1_efficiency_vs_users": ("num_users", _EFFICIENCY),
    "fig2_sinr_vs_users": ("num_users", "sinr_db"),
    "fig3_efficiency_vs_delay": ("feedback_delay_ms", _EFFICIENCY),
    "fig4_outage_vs_delay": ("feedback_delay_ms", "outage"),
    "fig5_efficiency_vs_speed": ("speed_mps", _EFFICIENCY),
    "fig6_sinr_vs_doppler": ("doppler_hz", "sinr_db"),
    "fig7_convergence": ("step", "reward"),
    "fig8_decision_time_vs_users": ("num_users", "online_ms"),
    "sweep_efficiency_vs_los_dimension": ("los_dimension", _EFFICIENCY),
    "sweep_outage_vs_target": ("outage_target", "outage"),
    "sweep_promised_outage_vs_target": ("outage_target", "promised_outage"),
}
PROMISE_HEADINGS = {
    "outage_target": "Target",
    "method": "Method",
    "promised_share": "Promised",
    "promised_outage": "Their outage",
    "outage": "Whole outage",
    _EFFICIENCY: "Mbit/J",
}
# What the paper reports in its Tables II and III.
_PAPER_MBIT_J = {"feedback-wmmse": 0.18, "sdr": 0.18, "maddpg-no-vae": 0.20, "maddpg": 0.69}
_PAPER_COVERAGE_AND_OUTAGE = {0.9: (0.889, 0.108), 0.95: (0.942, 0.056), 0.99: (0.978, 0.024)}


def _rows(out: Path, point: str) -> list[Row]:
    return read_json(out / "points" / f"{point}.json")["rows"]


def _convergence(folders: dict[str, list[Path]]) -> list[Row]:
    """The validation reward, with its interval over the training seeds."""
    loaded = {
        name: [Checkpoint.load(path / CHECKPOINT) for path in paths]
        for name, paths in folders.items()
    }
    return curve_rows(loaded)


def _table_2(plan: Plan, out: Path, base: list[Row]) -> Table:
    reference = next(row[_EFFICIENCY] for row in base if row["method"] == "feedback-wmmse")
    rows = [
        {
            **row,
            "gain": row[_EFFICIENCY] / reference,
            "paper_mbit_j": _PAPER_MBIT_J.get(row["method"]),
        }
        for row in base
    ]
    tables.write_csv(out / "table2.csv", rows)
    headings = {
        "method": "Method",
        _EFFICIENCY: "Mbit/J",
        "gain": "Gain (×)",
        "paper_mbit_j": "Paper's Mbit/J",
        "outage": "Outage",
        "reward": "Reward",
        "alignment": "Alignment",
        "estimate_ms": "Estimate (ms)",
        "decision_ms": "Decision (ms)",
        "episodes": "Trials",
    }
    notes = [
        "A trial is one slot of a fresh drop of the users. The gain "
        "is over feedback-wmmse, the paper's imperfect CSI. ± is half the 95% interval.",
        *(f"sdr: {row['note']}." for row in rows if row["method"] == "sdr"),
        *(f"Note: {note}." for note in on_settings(plan.trial())),
    ]
    return tables.table_of("Table II: energy efficiency", rows, headings, notes)


def _table_3(out: Path) -> Table:
    rows = []
    for coverage, design in zip(_rows(out, "coverage"), _rows(out, "robust"), strict=True):
        reported = _PAPER_COVERAGE_AND_OUTAGE[coverage["level"]]
        kept = {
            key: design[key] for key in design if key.startswith(("outage", "episodes", "note"))
        }
        rows.append(
            {**coverage, **kept, "reported_coverage": reported[0], "reported_outage": reported[1]}
        )
    tables.write_csv(out / "table3.csv", rows)
    headings = {
        "level": "Confidence",
        "coverage": "Coverage, calibrated",
        "chi2_coverage": "White, half χ²",
        "paper_coverage": "White, whole χ²",
        "outage": "Outage",
        "episodes": "Trials",
        "reported_coverage": "Paper's coverage",
        "reported_outage": "Paper's outage",
    }
    notes = [
        "The design is regularised zero-forcing on the VAE's directions, with the least powers "
        "that meet the rate floor for every error in the calibrated set.",
        *(f"{row['level']:.0%}: {row['note']}." for row in rows),
    ]
    return tables.table_of("Table III: coverage of the VAE's ellipsoid", rows, headings, notes)


def _methods(plan: Plan, base: list[Row]) -> Table:
    runs, described, (trained, untrained) = plan.runs(), {}, plan.nulling_names
    ablated = {
        untrained: f"The actor of {trained} before any training. It has zero-forcing built in.",
        TRACE_ALONE: "The same, with the whole error taken for white.",
    }
    for name in [*(row["method"] for row in base), "vae-chance", TRACE_ALONE]:
        if name in ablated:
            described[name] = descriptions.Description(ablated[name])
        elif spec := runs.get(f"{name}/seed_{SEEDS[0]}"):
            described[name] = descriptions.of_run(spec)
        else:
            described[name] = descriptions.of_baseline(name, plan.config)
    return descriptions.methods_table(described)


def publish(plan: Plan, folders: dict[str, list[Path]], out: Path) -> None:
    """Writes the figures, tables and report in `out`, from its points and the runs' `folders`."""
    data = {
        sweep: [{sweep: value, **row} for value in values for row in _rows(out, f"{sweep}_{value}")]
        for sweep, values in plan.sweeps().items()
    }
    data["doppler_hz"] = [
        {"doppler_hz": row["speed_mps"] / plan.config.wavelength_m, **row}
        for row in data["speed_mps"]
    ]
    for row in data["num_users"]:
        row["online_ms"] = row["estimate_ms"] + row["decision_ms"]
    data["step"] = _convergence({name: folders[name] for name in VARIANTS})
    plots = {}
    for stem, (x, metric) in _CURVES.items():
        if x not in data:
            continue
        tables.write_csv(out / f"{stem}.csv", data[x])
        rows = tables.having(data[x], [metric])
        if rows:  # or no user could be promised anything
            log_x = x in ("los_dimension", "outage_target")
            plots[stem] = figures.curves(
                out / stem, rows, x, _AXES[x], [metric], log_x, x != "step", log_outage=True
            )
    base = _rows(out, "base")
    base[len(VARIANTS) : len(VARIANTS)] = _rows(out, "neighbors")
    tables.write_csv(out / "fig9_ablation.csv", base)
    plots["fig9_ablation"] = figures.bars(out / "fig9_ablation", base, [_EFFICIENCY])

    promises = tables.table_of("Outage against its target", data["outage_target"], PROMISE_HEADINGS)
    shown = [_table_2(plan, out, base), _table_3(out), promises]
    slow = (
        f"In the figures, bands are 95% intervals over {plan.episodes} trials; sdr has "
        f"{plan.sdr_episodes} a point and stops at 20 users, and the sweep of the outage target "
        f"has {plan.chance_episodes}. Convergence is over three seeds."
    )
    shown[-1] = shown[-1]._replace(notes=[*shown[-1].notes, slow])
    captions = {stem.replace("_", " "): path for stem, path in sorted(plots.items())}
    title = f"The paper's results on {plan.scenario}"
    write_report(out, title, [*shown, _methods(plan, base)], captions, {"Settings": plan.flat()})
    replace_earlier(out, [out / "report.html"])  # an evaluation's files go with its report
    for table in shown:
        tables.print_table(table)
    print(f"Wrote the figures, the tables and report.html in {out}")
