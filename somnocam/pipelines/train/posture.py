"""Adapt the posture model to a user's own room."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from somnocam.analysis.measure.bed_detection import SleeperStill
from somnocam.analysis.measure.camera import follow_sleeper
from somnocam.analysis.measure.footage import read_footage
from somnocam.core.arrays import Floats, Indices
from somnocam.core.constants import POSTURES, RATE_HZ
from somnocam.core.events import Posture
from somnocam.core.progress import Progress, no_progress
from somnocam.core.settings import AnalysisOptions, NightSettings
from somnocam.errors import InputError
from somnocam.formats.cards.segments import VideoRecording, find_recording
from somnocam.formats.posture_labels import PostureLabels
from somnocam.models.posture import KIND, PostureModel
from somnocam.models.selection import Models
from somnocam.models.store import check_replaceable
from somnocam.pipelines.review.log import ReviewLog
from somnocam.pipelines.review.outcome import corrected_postures
from somnocam.pipelines.sources import reopen_recording
from somnocam.results.folder import SUMMARY, load_result, read_summary
from somnocam.vision.posture.cropping import SleeperPose

MIN_STRETCHES = 4
_FOLDS = 8
_VARIANTS = 5  # cut-outs of each still, the first as found and the others a little off
_AGREEMENT = 0.7  # of a spell that one label must cover


class _Example(NamedTuple):
    posture: str
    stretch: tuple[Path, int]
    before: int
    embeddings: Floats


@dataclass(frozen=True)
class PostureAdaptation:
    """How it went. Accuracy is over spells, each judged with its whole stretch held out."""

    spells: dict[str, int]
    stretches: int
    accuracy_before: float
    accuracy_after: float
    notes: list[str]


def train_posture(
    labels: PostureLabels,
    output: Path,
    *,
    video: Path | None = None,
    fps: float | None = None,
    choices: AnalysisOptions | None = None,
    progress: Progress = no_progress,
) -> PostureAdaptation:
    """Fit a last layer to the labelled quiet spells of one or more videos, and write the model.

    A *stretch* runs from one change of label to the next. Its spells are nearly the same
    picture, so they are held out together.
    """
    check_replaceable(output, KIND)
    if (None in labels.postures) == (video is None):
        raise InputError("Name the video either with --video or in a column named video.")
    models, notes = Models.read(), list(labels.notes)
    examples: list[_Example] = []
    for named, postures in labels.postures.items():
        path = named or video
        assert path is not None
        recording, settled = _recording(path, fps, choices or AnalysisOptions())
        with read_footage(recording, keep=True, progress=progress) as footage:
            activity, _, found = follow_sleeper(footage, models, settled)
        if found.bed is None:
            raise InputError(f"{path}: no bed was found in it. Give --bed and --head.")
        if late := sum(part.onset_s > activity.level.duration_s for part in postures):
            if late == len(postures):
                raise InputError(
                    f"{path}: ends before its first label. If those are clock times, give --start."
                )
            notes.append(f"{late} labels lie past the end of {path.name}.")
        examples += _examples(path, found.looks, postures, models.posture)

    stretches = np.unique([str(each.stretch) for each in examples], return_inverse=True)[1]
    count = len(set(stretches))
    if count < MIN_STRETCHES:
        raise InputError(
            f"The labels cover {count} stretches of lying still in one posture. "
            f"Label at least {MIN_STRETCHES}, with each posture twice or more."
        )
    truth = np.array([POSTURES.index(each.posture) for each in examples])
    embeddings = np.array([each.embeddings for each in examples])
    before = float(np.mean(truth == [each.before for each in examples]))
    after = float(np.mean(truth == _held_out(models.posture, embeddings, truth, stretches)))
    if after <= before:
        notes.append("Adapting did not help on these spells, so the shipped model will do as well.")
    spells = dict(Counter(each.posture for each in examples).most_common())
    _fitted(models.posture, embeddings, truth).write(
        output, spells=spells, accuracy_before=before, accuracy_after=after
    )
    return PostureAdaptation(spells, count, before, after, notes)


def reviewed_labels(result: Path) -> PostureLabels:
    """The postures that a result's review corrected or confirmed."""
    marked = corrected_postures(ReviewLog(load_result(result)).final_items())
    if not (known := [part for part in marked if part.posture in POSTURES]):
        raise InputError(f"{result}: its review marks no posture. Mark some with the key G.")
    return PostureLabels({result: known})


def _recording(
    path: Path, fps: float | None, given: AnalysisOptions
) -> tuple[VideoRecording, AnalysisOptions]:
    """A result folder stands for its video, with the bed and the head that it was analysed with."""
    if not (path / SUMMARY).is_file():
        return find_recording([path], fps=fps), given
    summary = read_summary(path)
    used = NightSettings.of(summary)
    choices = AnalysisOptions(bed=given.bed or used.bed, head=given.head or used.head)
    return reopen_recording(path, summary), choices


def _examples(
    path: Path, looks: Sequence[SleeperStill], postures: Sequence[Posture], model: PostureModel
) -> Iterator[_Example]:
    rng = np.random.default_rng(0)
    labelled = [(name, look) for look in looks if (name := _label(look, postures))]
    for stretch, (name, group) in enumerate(groupby(labelled, lambda pair: pair[0])):
        for _, look in group:
            others = [_nudged(look.sighting.place, rng) for _ in range(_VARIANTS - 1)]
            cut_outs = np.array([look.cut_out(model.window, place) for place in (None, *others)])
            before = int(model.probabilities(cut_outs[:1]).argmax())
            yield _Example(name, (path, stretch), before, model.embeddings(cut_outs))


def _label(look: SleeperStill, postures: Sequence[Posture]) -> str | None:
    start_s, end_s = look.spell.start / RATE_HZ, look.spell.stop / RATE_HZ
    covers = dict.fromkeys(POSTURES, 0.0)
    for part in postures:
        covers[part.posture] += max(min(part.end_s, end_s) - max(part.onset_s, start_s), 0)
    name = max(covers, key=covers.__getitem__)
    is_clear = covers[name] > max(_AGREEMENT * sum(covers.values()), 0.3 * (end_s - start_s))
    return name if is_clear else None


def _nudged(place: SleeperPose, rng: np.random.Generator) -> SleeperPose:
    down = place.down + rng.normal(0, 0.1, 2)
    head = place.head + place.px_per_m * rng.normal(0, 0.04, 2)
    return SleeperPose(head, down / np.linalg.norm(down), place.px_per_m * rng.uniform(0.92, 1.08))


def _fitted(model: PostureModel, embeddings: Floats, truth: Indices) -> PostureModel:
    return model.adapted(np.concatenate(list(embeddings)), np.repeat(truth, _VARIANTS))


def _held_out(model: PostureModel, embeddings: Floats, truth: Indices, groups: Indices) -> Indices:
    from sklearn.model_selection import GroupKFold

    guesses = np.zeros_like(truth)
    for train, test in GroupKFold(min(len(set(groups)), _FOLDS)).split(truth, groups=groups):
        adapted = _fitted(model, embeddings[train], truth[train])
        guesses[test] = adapted.from_embeddings(embeddings[test, 0]).argmax(axis=1)
    return guesses
