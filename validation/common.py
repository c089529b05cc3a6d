"""What the benchmarks share: their command line, their tables and their scores."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from somnocam import Event, Night


def parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--cache", type=_folder, default="build/benchmarks")
    parser.add_argument("--workers", type=int, default=2)
    return parser


def options(description: str | None) -> argparse.Namespace:
    return parser(description).parse_args()


def _folder(name: str) -> Path:
    Path(name).mkdir(parents=True, exist_ok=True)
    return Path(name)


def print_table(rows: Sequence[dict[str, object]]) -> None:
    print("| " + " | ".join(rows[0]) + " |")
    print("|---" * len(rows[0]) + "|")
    for row in rows:
        print(
            "| " + " | ".join("none" if cell is None else str(cell) for cell in row.values()) + " |"
        )
    print()


def respiratory(night: Night) -> list[Event]:
    return night.respiratory


def overlaps(first: Event, second: Event) -> bool:
    return first.onset_s < second.end_s and second.onset_s < first.end_s


def window_correlations(found: np.ndarray, truth: np.ndarray, size: int) -> np.ndarray:
    """Signed correlation in each whole window. A window with no waveform scores 0."""
    count = min(len(found), len(truth)) // size
    first, second = (np.nan_to_num(x[: count * size]).reshape(count, size) for x in (found, truth))
    first, second = (x - x.mean(axis=1, keepdims=True) for x in (first, second))
    norms = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    return (first * second).sum(axis=1) / (norms + 1e-12)
