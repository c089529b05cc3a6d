"""A video in, a result out."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from os import PathLike
from pathlib import Path
from tempfile import TemporaryFile, gettempdir

import numpy as np
from threadpoolctl import threadpool_limits

from somnocam.formats.atomic import writing_to
from somnocam.formats.result import check_destination, write_result
from somnocam.formats.spool import Spool
from somnocam.formats.video import Video, open_video
from somnocam.models.osa import OsaModel
from somnocam.models.tile_scorer import TileScorer
from somnocam.pipelines.scoring import Scoring, score_motion
from somnocam.pipelines.summary import summarize
from somnocam.report.page import render_report
from somnocam.types import Event, Floats, Night, Progress, Signal
from somnocam.vision.flow import RATE_HZ, tile_motion


def analyze(
    video: str | PathLike[str],
    output: str | PathLike[str] | None = None,
    *,
    start: datetime | None = None,
    fps: float | None = None,
    model: str | PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Night:
    """Analyse a video of one sleeping adult.

    Parameters
    ----------
    video
        A local video file from a fixed camera.
    output
        The result folder to write. An earlier result there is replaced. By default nothing is
        written.
    start
        The clock time of the first frame.
    fps
        A frame rate to use in place of the file's timestamps.
    model
        A classifier from `somnocam train osa`, in place of the shipped one.
    progress
        Called now and then with the step's name, the seconds of video done, and their total
        or None.

    Returns
    -------
    Night
        Check ``summary["osa"]["status"]`` first: with too little usable signal it is
        "insufficient_data" and the probabilities are None.

    Raises
    ------
    InputError, OutputError
        If the video or the model cannot be read, or the result cannot be written.

    Notes
    -----
    This is a screening aid, not a diagnosis. The shipped classifier has not been validated on
    video of real patients.
    """
    folder = None if output is None else Path(output)
    report_progress = progress or (lambda *_: None)
    classifier = OsaModel.read() if model is None else OsaModel.read(Path(model))
    scorer = TileScorer.read()
    if folder is not None:
        check_destination(folder)
    scratch = Path(gettempdir()) if folder is None else _nearest_existing(folder)

    with ExitStack() as stack:
        source = stack.enter_context(open_video(Path(video), fps=fps))
        # The matrices are small: threads would only compete with the decoder's.
        stack.enter_context(threadpool_limits(1))
        stack.enter_context(writing_to(folder or scratch))
        motion = Spool(stack.enter_context(TemporaryFile(dir=scratch)))
        for sample in _measure(source, report_progress):
            motion.append(sample)
        report_progress("Scoring", 0, None)
        scoring = score_motion(motion, scorer)

    assert classifier.file is not None
    files = {"osa": classifier.file, "tiles": scorer.file}
    summary = summarize(source, scoring, classifier, files, {"fps": fps}, start)
    maps = {"brightness": scoring.activity.brightness, "breathing": scoring.breathing.tiles}
    night = Night(summary, _events(scoring), tuple(scoring.epochs), _signals(scoring), maps, folder)
    if folder is not None:
        write_result(night, render_report(night), folder)
    return night


def _nearest_existing(folder: Path) -> Path:
    """Tile motion waits on the result's disk: the system's temporary folder may be in memory."""
    return next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())


def _measure(video: Video, progress: Progress) -> Iterator[Floats]:
    for index, sample in enumerate(tile_motion(video.pictures(RATE_HZ))):
        if index % (10 * RATE_HZ) == 0:
            progress("Reading video", index / RATE_HZ, video.declared_duration_s)
        yield sample


def _events(scoring: Scoring) -> tuple[Event, ...]:
    events = [
        *scoring.respiratory,
        *scoring.arousals,
        *scoring.activity.movements,
        *scoring.unusable,
    ]
    rounded = (
        replace(
            event,
            confidence=round(event.confidence, 3),
            size=event.size and round(event.size, 3),
            direction_deg=event.direction_deg and round(event.direction_deg, 0) % 360,
        )
        for event in events
    )
    return tuple(sorted(rounded, key=lambda event: event.onset_s))


def _signals(scoring: Scoring) -> dict[str, Signal]:
    """The signals that are kept, each padded to a whole second."""
    breathing = scoring.breathing

    def padded(signal: Signal, filler: float = np.nan) -> Signal:
        padding = (0, -len(signal.values) % RATE_HZ)
        return replace(signal, values=np.pad(signal.values, padding, constant_values=filler))

    return {
        "Activity": padded(scoring.activity.level),
        "Breathing": padded(breathing.whole),
        "Usable": padded(Signal(scoring.usable.astype(float), RATE_HZ), 0),
        "Upper": padded(breathing.upper),
        "Lower": padded(breathing.lower),
        "Quality": breathing.quality,
    }
