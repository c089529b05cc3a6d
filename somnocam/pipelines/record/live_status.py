"""Work out what the camera sees at present, and what to change about its set-up.

The status describes the last 20 s, and does not show single pauses in breathing. Nobody is seen if
nothing has breathed or moved for a minute, which also happens when breathing is too faint to see.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from somnocam.analysis.summarize.setup import changes_needed
from somnocam.core.arrays import Floats, Mask
from somnocam.core.constants import RATE_HZ, Side
from somnocam.pipelines.analyze.request import AnalysisRequest
from somnocam.pipelines.analyze.run import run_stages
from somnocam.pipelines.record.status import LiveState, LiveStatus
from somnocam.report.in_view import describe_view
from somnocam.results.sleepers import has_partner_in_view
from somnocam.vision.sources.bedroom import Bedroom

_RECENT_S = 20  # Judgement: about as much as one segment brings.
_MIN_WATCHED_S = 50  # Judgement: faint breathing takes this long to show.
_CHOOSE_LATER = "The recording goes on, and you can still choose or change your side afterwards."


class SetupAdvice(NamedTuple):
    """Sentences on what was followed and left out, and on what to change, if anything."""

    in_view: list[str]
    changes: list[str]


def status_from_motion(
    motion: Floats, bed: Mask | None = None, side: Side | None = None
) -> LiveStatus:
    """Return the status at the end of about a minute of tile motion. `bed` is a mask of tiles."""
    bedroom = Bedroom.without_stills(motion, bed)
    sleeper = bedroom.sleeper_at(side)
    if sleeper is None:
        is_shared = len(bedroom.sleepers) > 1
        return LiveStatus(LiveState.TWO_SLEEPERS if is_shared else LiveState.OTHER_SIDE)
    activity, breathing = bedroom.follow(sleeper)
    end_s = len(motion) / RATE_HZ
    if any(movement.end_s > end_s - _RECENT_S for movement in activity.movements):
        return LiveStatus(LiveState.MOVING)
    rates = breathing.rates_bpm
    assert rates is not None
    recent_bpm = rates.values[-_RECENT_S * RATE_HZ :]
    if np.isfinite(recent_bpm).any():
        return LiveStatus(LiveState.BREATHING, float(np.nanmedian(recent_bpm)))
    is_watched = np.isfinite(activity.level.values).sum() >= _MIN_WATCHED_S * RATE_HZ
    is_empty = is_watched and not activity.movements and np.isnan(rates.values).all()
    return LiveStatus(LiveState.NOBODY if is_empty else LiveState.UNSURE)


def setup_advice(segments: Sequence[Path], request: AnalysisRequest) -> SetupAdvice:
    """Analyse some segments as a test clip, and return what it shows and what to change."""
    clip = replace(request, paths=segments, output=None, workers=1)
    summary = run_stages(clip).summary
    in_view = describe_view(summary)
    if has_partner_in_view(summary):
        in_view.append(_CHOOSE_LATER)
    return SetupAdvice(in_view, changes_needed(summary))
