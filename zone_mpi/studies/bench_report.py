"""The files of the three benchmarks. Each function returns what the terminal shows."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..output.page import Page, legend, literal, log_scale, panels, style
from ..output.tables import Table, show
from ..text import clipped
from .link import Link, fit
from .predict import MODEL_NOTICE

Record = dict[str, Any]

STEP_RULE = (
    "Each method's step is its own best: rho = scaled:K, with K doubled from 1/16 on the first seed until "
    "three in a row need more rounds. The search is not charged."
)
_COSTS = ("rounds", "messages", "bytes", "evaluations", "seconds")
_LOADS = {"rank_bytes": "between ranks", "busiest_agent_bytes": "busiest agent", "busiest_link_bytes": "busiest link"}


def _grouped(records: list[Record], key: Callable[[Record], Any]) -> dict[Any, list[Record]]:
    groups: dict[Any, list[Record]] = {}
    for record in records:
        groups.setdefault(key(record), []).append(record)
    return groups


def _network(record: Record) -> str:
    return clipped(Path(record["graph"]).name, 30) if record["graph"] else "controller"


def _median(group: list[Record], key: str, spread: bool) -> str:
    values = [record[key] for record in group if record.get(key) is not None]
    if not values:
        return ""
    middle = float(np.median(values))
    text = show(round(middle) if isinstance(values[0], int) else middle)
    return f"{text} ({show(min(values))}–{show(max(values))})" if spread and np.ptp(values) else text


def write_cost_report(folder: Path, records: list[Record], target: float) -> str:
    blank = dict.fromkeys((*_COSTS, *_LOADS))
    tidy = [
        {k: v for k, v in record.items() if k not in (*blank, "curve")} | {k: record.get(k) for k in blank}
        for record in records
    ]
    Table.of(tidy).save(folder, "cost", "csv", "json")
    about = (
        f"Cost to leave {target:g} of the starting excess f - f*: median (least–most) over the seeds that got "
        f"there. {STEP_RULE}"
    )
    page = Page("What it costs to reach the target", folder / "report.html", folder)
    page.section("Method", about)
    printed = [about]
    problems = _grouped(records, lambda r: f"N = {r['agents']}, M = {r['dim']}, J = {r['samples']}")
    for number, (title, members) in enumerate(problems.items(), 1):
        setups = _grouped(members, lambda record: (record["method"], record["graph"]))
        costs, loads = [], []
        for group in setups.values():
            name = {"method": group[0]["method"], "network": _network(group[0])}
            reached = sum(record["reached"] for record in group)
            status = f"{reached} of {len(group)}" if reached else "not reached"
            costs.append(name | {"reached": status} | {key: _median(group, key, True) for key in _COSTS})
            facts = {"rho": group[0]["rho"], "accuracy": _median(group, "accuracy", False)}
            facts["spectral gap"] = _median(group, "spectral_gap", False)
            loads.append(name | facts | {f"bytes, {label}": _median(group, k, False) for k, label in _LOADS.items()})
        page.section(title)
        for table in (Table.of(costs), Table.of(loads)):
            page.table(table)
            printed.append(f"{title}\n{table.text()}")
        page.figure(_accuracy_figure(list(setups.values()), target), f"accuracy-{number}", f"Accuracy for {title}")
    page.save()
    return "\n\n".join(printed)


def _accuracy_figure(setups: list[list[Record]], target: float) -> Any:
    figure, axes = panels(1, 2, height=4.8)
    for column, (panel, label) in enumerate(zip(axes, ("bytes", "evaluations"), strict=True), 1):
        for index, (record, *_) in enumerate(setups):
            curve = np.array(record["curve"], float)[1:]
            name = literal(f"{record['method']}, {_network(record)}")
            panel.plot(
                np.maximum(curve[:, column], 1), np.maximum(curve[:, 0], target / 30), label=name, **style(index)
            )
        panel.axhline(target, color="grey", linewidth=0.8)
        panel.set(xscale="log", yscale="log", ylim=(target / 30, 5), xlabel=label, ylabel="excess left, first seed")
    legend(figure, axes[0])
    return figure


def write_exchange_report(folder: Path, records: list[Record], warning: str | None) -> str:
    kinds = _grouped(records, lambda record: record["kind"])
    fits = []
    figure, axes = panels(1, len(kinds))
    for panel, (kind, members) in zip(axes, kinds.items(), strict=True):
        link, error = fit(members)
        parts = ("latency_seconds", "overhead_seconds", "bytes_per_second")
        fits.append({"kind": kind, **dict(zip(parts, link, strict=True)), "median_relative_error": error})
        for index, (degree, group) in enumerate(_grouped(members, lambda record: record["degree"]).items()):
            size, median, tail = ([r[key] for r in group] for key in ("bytes", "median_seconds", "p99_seconds"))
            panel.plot(size, median, marker="o", markersize=3, label=degree and f"degree {degree}", **style(index))
            panel.fill_between(size, median, tail, color=style(index)["color"], alpha=0.15, linewidth=0)
        panel.set(xscale="log", yscale="log", title=kind, xlabel="bytes a message", ylabel="seconds a round")
    legend(figure, axes[0])
    page = Page("The time of a round", folder / "report.html", folder)
    if warning:
        page.section("Warning", warning)
    page.section("Fit", Link.__doc__ or "")
    page.table(Table.of(fits))
    page.section("Measurements", "Lines are medians; bands reach up to the 99th percentile.")
    page.figure(figure, "exchange", "The time of a round against the size of a message")
    page.table(Table.of(records))
    page.save()
    Table.of(records).save(folder, "exchange", "csv", "json")
    Table.of(fits).save(folder, "fit", "csv", "json")
    return f"{Table.of(records).text()}\n\n{Link.__doc__}\n{Table.of(fits).text()}"


def write_prediction_report(folder: Path, rows: list[Record], link: Link) -> str:
    about = (
        f"{MODEL_NOTICE} It assumes one agent a rank, a core for each, a latency of {show(link.latency)} s, "
        f"{show(link.overhead)} s a message and {show(link.bandwidth)} bytes a second."
    )
    figure, (panel,) = panels(1, 1, height=4.8)
    groups = _grouped(
        rows, lambda row: f"{row['method']}, {_network(row)}, M = {row['dim']}, J = {row['samples'] or 1}"
    )
    for index, (name, group) in enumerate(groups.items()):
        agents, seconds = ([row[key] for row in group] for key in ("agents", "model_seconds"))
        panel.plot(agents, seconds, marker="o", markersize=3, label=literal(name), **style(index))
    panel.set(xscale="log", xlabel="agents", ylabel="seconds to the target (model)")
    log_scale(panel)
    legend(figure, panel)
    page = Page("A model of the time to the target", folder / "report.html", folder)
    page.section("A model, not a measurement", about)
    page.figure(figure, "predict", "Modelled time against the number of agents")
    page.table(Table.of(rows))
    page.save()
    Table.of(rows).save(folder, "predict", "csv", "json")
    return f"{about}\n\n{Table.of(rows).text()}"
