"""Adapt the posture model to a user's own room.

A logistic regression is fitted to the network's embeddings of the user's stills, together with
those of 360 renders, so that no posture is forgotten. The file holds the network too, so it keeps
working when the shipped one changes. It holds no picture.

A *stretch* runs from one change of label to the next. Its still periods are nearly the same
picture, so they are held out together.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from somnocam.analysis.measure.bed_detection import SleeperStill
from somnocam.analysis.measure.footage import read_footage
from somnocam.analysis.measure.sleepers import follow_sleeper
from somnocam.core.arrays import Box, Floats, Indices
from somnocam.core.constants import POSTURES, RATE_HZ
from somnocam.core.dates import parse_start
from somnocam.core.events import Posture
from somnocam.core.progress import Progress, no_progress
from somnocam.core.settings import AnalysisOptions, NightSettings
from somnocam.errors import InputError
from somnocam.formats.cards.segments import VideoRecording, find_recording
from somnocam.formats.posture_labels import PostureLabels, read_label_table, read_position_channel
from somnocam.formats.psg.edf import is_edf
from somnocam.models.posture import KIND, PostureModel
from somnocam.models.selection import Models
from somnocam.models.store import check_replaceable
from somnocam.pipelines.arguments import PathName, optional_path
from somnocam.pipelines.review.log import ReviewLog
from somnocam.pipelines.review.outcome import corrected_postures
from somnocam.pipelines.sources import reopen_recording
from somnocam.results.folder import SUMMARY, load_result, read_summary
from somnocam.vision.posture.cropping import SleeperPose

MIN_STRETCHES = 4  # Judgement
_FOLDS = 8  # Judgement
_CROPS_PER_STILL = 5  # Judgement: the first is as found, and the others are a little off
# Judgement: a still period's label must cover these shares of its labelled time, and of all of it.
_MIN_SHARE_OF_LABELLED = 0.7
_MIN_SHARE_OF_PERIOD = 0.3


class _Example(NamedTuple):
    """A labelled still, with the shipped model's answer and embeddings (crops, features)."""

    posture: str
    stretch: tuple[Path, int]
    shipped_answer: int
    embeddings: Floats


@dataclass(frozen=True)
class PostureAdaptation:
    """How adapting went. `spells` counts the still periods of each posture.

    Accuracy is over those periods, each judged with its whole stretch held out.
    """

    spells: dict[str, int]
    stretches: int
    accuracy_before: float
    accuracy_after: float
    notes: list[str]


def train_posture(
    labels: PathName,
    output: PathName,
    *,
    video: PathName | None = None,
    start: datetime | str | None = None,
    offset: float = 0,
    channel: str | None = None,
    codes: str | None = None,
    fps: float | None = None,
    bed: Box | None = None,
    head: str | None = None,
    side: str | None = None,
    progress: Progress = no_progress,
) -> PostureAdaptation:
    """Adapt the posture model to labelled videos, write it, and return its held-out accuracy.

    Parameters
    ----------
    labels, output
        A table of postures, an EDF with a position channel or a reviewed result, and the model's
        file.
    video, start
        The video, unless the labels name it, and when it began, if they are in clock time.
    offset, channel, codes
        For an EDF: its time in seconds at which the video starts, its position channel, and what
        the values mean, as "supine=1,left=2".
    fps, bed, head, side, progress
        As in `analyze`.
    """
    path = Path(labels)
    if path.is_dir():
        known = reviewed_labels(path)
    elif is_edf(path):
        known = read_position_channel(path, channel=channel, codes=codes, offset_s=offset)
    else:
        began = parse_start(start, "--start") if isinstance(start, str) else start
        known = read_label_table(path, began)
    choices = AnalysisOptions.checked(bed=bed, head=head, side=side)
    return _adapt_to_labels(known, Path(output), optional_path(video), fps, choices, progress)


def _adapt_to_labels(
    labels: PostureLabels,
    output: Path,
    video: Path | None,
    fps: float | None,
    choices: AnalysisOptions,
    progress: Progress,
) -> PostureAdaptation:
    """Fit a last layer to the labelled still periods of one or more videos, and write the model."""
    check_replaceable(output, KIND)
    labels_name_videos = None not in labels.postures
    if labels_name_videos == (video is not None):
        raise InputError("Name the video either with --video or in a column named video.")
    models = Models.read()
    notes = list(labels.notes)
    examples: list[_Example] = []
    for named_video, postures in labels.postures.items():
        path = named_video or video
        assert path is not None
        recording, options = _open_video(path, fps, choices)
        with read_footage(recording, keep=True, progress=progress) as footage:
            chosen = follow_sleeper(footage, models, options)
        if chosen.source is None:
            raise InputError(f"{path}: say on which side the labelled sleeper lies (--side).")
        detection = chosen.found
        if detection.bed is None:
            raise InputError(f"{path}: no bed was found in it. Give --bed and --head.")
        notes += _check_label_times(path, postures, chosen.activity.level.duration_s)
        examples += _labelled_examples(path, detection.sleeper_stills, postures, models.posture)

    stretch_names = [str(example.stretch) for example in examples]
    stretches, stretch_of_example = np.unique(stretch_names, return_inverse=True)
    if len(stretches) < MIN_STRETCHES:
        raise InputError(
            f"The labels cover {len(stretches)} stretches of lying still in one posture. "
            f"Label at least {MIN_STRETCHES}, with each posture twice or more."
        )
    truth = np.array([POSTURES.index(example.posture) for example in examples])
    embeddings = np.array([example.embeddings for example in examples])
    shipped_answers = np.array([example.shipped_answer for example in examples])
    adapted_answers = _held_out_answers(models.posture, embeddings, truth, stretch_of_example)
    before = float(np.mean(shipped_answers == truth))
    after = float(np.mean(adapted_answers == truth))
    if after <= before:
        notes.append("Adapting did not help on these spells, so the shipped model will do as well.")

    spells = dict(Counter(example.posture for example in examples).most_common())
    adapted = _adapt_model(models.posture, embeddings, truth)
    adapted.write(output, spells=spells, accuracy_before=before, accuracy_after=after)
    return PostureAdaptation(spells, len(stretches), before, after, notes)


def reviewed_labels(result: Path) -> PostureLabels:
    """Return the postures that a result's review corrected or confirmed."""
    marked = corrected_postures(ReviewLog(load_result(result)).final_items())
    known = [part for part in marked if part.posture in POSTURES]
    if not known:
        raise InputError(f"{result}: its review marks no posture. Mark some with the key G.")
    return PostureLabels({result: known})


def _open_video(
    path: Path, fps: float | None, given: AnalysisOptions
) -> tuple[VideoRecording, AnalysisOptions]:
    """Return a recording, and the options to analyse it with.

    A result folder stands for its video, with the bed, head and side that it was analysed with.
    """
    if not (path / SUMMARY).is_file():
        return find_recording([path], fps=fps), given
    summary = read_summary(path)
    stored = NightSettings.of(summary)
    options = AnalysisOptions(
        bed=given.bed or stored.bed, head=given.head or stored.head, side=given.side or stored.side
    )
    return reopen_recording(path, summary), options


def _check_label_times(path: Path, postures: Sequence[Posture], duration_s: float) -> list[str]:
    """Return a note if some labels begin after the video's end, and raise if they all do."""
    late_count = sum(part.onset_s > duration_s for part in postures)
    if late_count == 0:
        return []
    if late_count == len(postures):
        raise InputError(
            f"{path}: ends before its first label. If those are clock times, give --start."
        )
    return [f"{late_count} labels lie past the end of {path.name}."]


def _labelled_examples(
    path: Path, stills: Sequence[SleeperStill], postures: Sequence[Posture], model: PostureModel
) -> Iterator[_Example]:
    """Yield an example for each still of a video that has a clear label."""
    rng = np.random.default_rng(0)
    stretch = -1
    previous_label = None
    for still in stills:
        label = _label_of_still(still, postures)
        if label is None:
            continue
        if label != previous_label:
            stretch += 1
            previous_label = label
        crops = [still.cut_out(model.window, None)]
        for _ in range(_CROPS_PER_STILL - 1):
            crops.append(still.cut_out(model.window, _jitter_pose(still.detection.pose, rng)))
        pictures = np.array(crops)
        shipped_answer = int(model.probabilities(pictures[:1]).argmax())
        yield _Example(label, (path, stretch), shipped_answer, model.embeddings(pictures))


def _label_of_still(still: SleeperStill, postures: Sequence[Posture]) -> str | None:
    """Return the posture that clearly covers a still's period, or None if none does."""
    start_s = still.span.start / RATE_HZ
    end_s = still.span.stop / RATE_HZ
    covered_s = dict.fromkeys(POSTURES, 0.0)
    for part in postures:
        overlap_s = min(part.end_s, end_s) - max(part.onset_s, start_s)
        covered_s[part.posture] += max(overlap_s, 0)
    label = max(covered_s, key=covered_s.__getitem__)
    outweighs_others = covered_s[label] > _MIN_SHARE_OF_LABELLED * sum(covered_s.values())
    is_long_enough = covered_s[label] > _MIN_SHARE_OF_PERIOD * (end_s - start_s)
    return label if outweighs_others and is_long_enough else None


def _jitter_pose(pose: SleeperPose, rng: np.random.Generator) -> SleeperPose:
    """Return the pose a little turned, moved and scaled, as the detector might have found it."""
    down = pose.down + rng.normal(0, 0.1, 2)
    head = pose.head + pose.px_per_m * rng.normal(0, 0.04, 2)
    px_per_m = pose.px_per_m * rng.uniform(0.92, 1.08)
    return SleeperPose(head, down / np.linalg.norm(down), px_per_m)


def _adapt_model(model: PostureModel, embeddings: Floats, truth: Indices) -> PostureModel:
    """Return the model adapted to embeddings of shape (stills, crops, features)."""
    return model.adapted(np.concatenate(list(embeddings)), np.repeat(truth, _CROPS_PER_STILL))


def _held_out_answers(
    model: PostureModel, embeddings: Floats, truth: Indices, stretches: Indices
) -> Indices:
    """Return each still's posture by a model that was adapted without its stretch."""
    from sklearn.model_selection import GroupKFold

    folds = GroupKFold(min(len(set(stretches)), _FOLDS))
    answers = np.zeros_like(truth)
    for train, test in folds.split(truth, groups=stretches):
        adapted = _adapt_model(model, embeddings[train], truth[train])
        answers[test] = adapted.from_embeddings(embeddings[test, 0]).argmax(axis=1)
    return answers
