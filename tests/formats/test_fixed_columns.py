"""Lists of events whose columns are lined up with spaces, and whose blank cells are spaces too."""

import random

import pytest

from somnocam.errors import InputError
from somnocam.formats.scoring.reading import read_scoring

LABELS = {"Hypopnea": "hypopnea", "Obstructive Apnea": "obstructive_apnea", "Arousal": "arousal"}
LIST = """\
Event list of study 17

Epoch  Clock Time  Stage  Event              Duration (s)  SpO2
-----  ----------  -----  -----------------  ------------  ----
   12  23:05:40    N2     Obstructive Apnea          21.5    88
   14  23:06:50           Hypopnea                     14
       23:09:00    R      Central Apnea                12    91
Total: 3
"""


def read(tmp_path, text):
    path = tmp_path / "events.txt"
    path.write_text(text)
    return [(span.onset_s, span.duration_s, span.type) for span in read_scoring([path]).spans]


def test_blank_cells_do_not_shift_the_lengths(tmp_path):
    assert read(tmp_path, LIST) == [
        (0, 21.5, "obstructive_apnea"),
        (70, 14, "hypopnea"),
        (200, 12, "central_apnea"),
    ]


def test_a_cell_between_two_columns_is_refused(tmp_path):
    text = "Onset  Event     Duration        SpO2\n100    Hypopnea             15\n"
    with pytest.raises(InputError, match="line 2: it is not clear in which column '15' stands"):
        read(tmp_path, text)


def test_labels_that_run_into_another_column_are_refused(tmp_path):
    text = "Position          Type  Duration  Onset\n    Left Hypopnea       20        100\n"
    with pytest.raises(InputError, match="line 2: has 'Left Hypopnea' under position"):
        read(tmp_path, text)


def test_numbers_without_a_header_are_not_taken_for_part_of_the_label(tmp_path):
    text = "12  23:05:40  Obstructive Apnea  21.5  88\n14  23:06:50  Hypopnea                 90\n"
    with pytest.raises(InputError, match="line 1: has numbers after its label"):
        read(tmp_path, text)


def random_list(rng, *, is_tidy):
    """Return a list's text and its events. A tidy one has each heading aligned as its cells are."""
    events = []
    for index in range(rng.randint(1, 12)):
        events.append(
            (100 * index + rng.randint(0, 50), rng.randint(100, 450) / 10, rng.choice([*LABELS]))
        )

    def sometimes(*values):
        return [rng.choice([*values, ""]) for _ in events]

    onsets_s, lengths_s, labels = zip(*events, strict=True)
    columns = [
        [rng.choice(["Onset", "Start Time", "Onset (s)"]), *onsets_s],
        [rng.choice(["Duration", "Dur", "Duration (s)"]), *lengths_s],
        [rng.choice(["Event", "Event Type", "Type"]), *labels],
    ]
    optional = [
        ["Epoch", *sometimes(7, 112)],
        ["Sleep Stage", *sometimes("N2", "R")],
        ["SpO2", *sometimes(88, 100)],
        ["Position", *sometimes("Supine", "Left")],
    ]
    columns += rng.sample(optional, rng.randint(0, 4))
    rng.shuffle(columns)
    gap = " " * rng.randint(2 if is_tidy else 1, 4)
    padded = []
    for heading, *cells in columns:
        width = max(len(str(cell)) for cell in [heading, *cells]) + rng.randint(0, 3)
        align = rng.choice("<>")
        heading_align = align if is_tidy else rng.choice("<>^")
        padded.append(
            [f"{heading:{heading_align}{width}}", *(f"{cell:{align}{width}}" for cell in cells)]
        )
    text = "\n".join(gap.join(row).rstrip() for row in zip(*padded, strict=True))
    return text, [(onset_s, length_s, LABELS[label]) for onset_s, length_s, label in events]


@pytest.mark.parametrize("is_tidy", [True, False])
def test_any_layout_gives_the_right_events_or_is_refused(tmp_path, is_tidy):
    refused = []
    for seed in range(200):
        text, events = random_list(random.Random(seed), is_tidy=is_tidy)
        try:
            assert read(tmp_path, text) == events, text
        except InputError:
            refused.append(text)
    assert len(refused) <= (0 if is_tidy else 80), refused[0]
