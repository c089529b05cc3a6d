"""Small recordings and additions, for tests of what users do one step after another."""

import csv
from datetime import datetime, timedelta

from tests.sleepers import breathing, write_edf

NIGHT_S = 1320
START = datetime(2026, 1, 31, 23, 50)


def belt(path, seed=0, **options):
    """Twenty-two calm minutes. Each seed is another recording of the same size."""
    path.parent.mkdir(parents=True, exist_ok=True)
    return write_edf(path, Thorax=breathing(NIGHT_S, 2, seed=seed), **options)


def scoring(path, every_s=60, duration_s=NIGHT_S):
    rows = [f"{onset_s},20,obstructive apnea" for onset_s in range(20, duration_s - 20, every_s)]
    path.write_text("\n".join(["onset,duration,event", *rows]))
    return path


def stages(path):
    path.write_text(f"onset,duration,event\n0,{NIGHT_S},N2\n")
    return path


def oximeter(path, level=82, start=START):
    moments = (start + timedelta(seconds=second) for second in range(0, NIGHT_S, 4))
    rows = [f"{moment.isoformat()},{level + moment.minute % 2}" for moment in moments]
    path.write_text("\n".join(["time,spo2", *rows]))
    return path


def cohort_rows(folder):
    with (folder / "cohort.csv").open(encoding="utf-8-sig") as file:
        return {row["id"]: row for row in csv.DictReader(file)}
