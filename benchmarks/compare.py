"""Compares Outlast with its peers, in turns, on Postgres with durability on. `make bench` runs this.

The floor is a program that makes only the writes that any durable engine must make.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from rich.console import Console
from rich.table import Table

from benchmarks.chart import draw
from outlast_cli.postgres import EmbeddedPostgres

OURS = {"outlast": "Outlast, DirectClient", "outlast_http": "Outlast, HTTP"}
PEERS = {"restate": "Restate, HTTP", "dbos": "DBOS", "temporal": "Temporal, SQLite dev server"}
SYSTEMS = {**OURS, **PEERS, "asyncpg": "Floor"}
# Each figure's title, and the function that picks the best of several values.
FIGURES = {
    "throughput": ("3-step runs/s, 200 in flight", max),
    "latency": ("One run, p50 ms", min),
    "steps": ("1,000-step run, steps/s", max),
    "signal": ("Signal to result, p50 ms", min),
    "request": ("Request to reply, p50 ms", min),
    "memory": ("Worker MiB", min),
}

Samples = dict[str, dict[str, list[float]]]


def measure(system: str, python: str, seconds: float) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder, EmbeddedPostgres(Path(folder, "postgres")) as postgres:
        command = [python, "-m", f"benchmarks.systems.on_{system}", postgres.url, folder, str(seconds)]
        return json.loads(subprocess.check_output(command).splitlines()[-1])


def table(samples: Samples) -> Table:
    """Medians with their ranges, then the ratios of Outlast's medians to the best peer's and the floor's."""
    shown = Table("", *(title for title, _ in FIGURES.values()))
    medians = {
        s: {f: statistics.median(values) for f, values in found.items()} for s, found in samples.items()
    }
    for system, found in samples.items():
        cells = {
            f: f"{_round(medians[system][f])} ({_round(min(v))} to {_round(max(v))})"
            for f, v in found.items()
        }
        shown.add_row(SYSTEMS[system], *(cells.get(figure, "") for figure in FIGURES))
    shown.add_section()
    for ours in [system for system in OURS if system in samples]:
        for name, others in (("best peer", PEERS), ("floor", ["asyncpg"])):
            ratios = []
            for figure, (_, best) in FIGURES.items():
                theirs = [medians[other][figure] for other in others if figure in medians.get(other, ())]
                ratios.append(f"{medians[ours][figure] / best(theirs):.2f}" if theirs else "")
            shown.add_row(f"{SYSTEMS[ours]} / {name}", *ratios)
    return shown


def _round(value: float) -> str:
    return f"{value:,.0f}" if value >= 30 else f"{value:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("systems", nargs="*", default=list(SYSTEMS), help=f"any of {', '.join(SYSTEMS)}")
    parser.add_argument("--peers-python", help="the Python of the environment that holds the peers")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=6, help="how long throughput is measured")
    parser.add_argument("--chart", type=Path, help="where to write an SVG of the throughput")
    options = parser.parse_args()
    if unknown := set(options.systems) - set(SYSTEMS):
        parser.error(f"unknown system {unknown.pop()}")
    if PEERS.keys() & options.systems and not _has_only_loopback():
        parser.error("peers run only in a network namespace with nothing but loopback; use `make bench`")

    samples: Samples = {system: {} for system in options.systems}
    for repeat in range(1, options.repeats + 1):
        for system in samples:
            figures = measure(
                system, options.peers_python if system in PEERS else sys.executable, options.seconds
            )
            print(
                f"{repeat}: {system}:",
                *(f"{f} {_round(value)}" for f, value in figures.items()),
                file=sys.stderr,
            )
            for figure, value in figures.items():
                samples[system].setdefault(figure, []).append(value)
    Console(width=200).print(table(samples))
    if options.chart:
        bars = {SYSTEMS[s]: statistics.median(f["throughput"]) for s, f in samples.items() if s != "asyncpg"}
        options.chart.write_text(draw("Three-step runs a second, 200 in flight", bars, set(OURS.values())))


def _has_only_loopback() -> bool:
    return len(subprocess.check_output(["ip", "-oneline", "link", "show", "up"]).splitlines()) == 1


if __name__ == "__main__":
    main()
