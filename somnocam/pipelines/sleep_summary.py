"""The part of summary.json that is about sleep."""

from dataclasses import replace
from typing import Any

import numpy as np

from somnocam.pipelines.scoring import Scoring
from somnocam.signals.breathing.breaths import find_breaths, typical_period_s
from somnocam.signals.breathing.rates import per_hour
from somnocam.signals.sleep import quality
from somnocam.signals.sleep.actigraphy import SleepMeasures, sleep_measures
from somnocam.signals.sleep.restlessness import bed_exits, periodic_limb_movements, still_spells_s
from somnocam.signals.spans import block_means, bridge, covered
from somnocam.types import EPOCH_S, POSTURES, STAGES, Epoch
from somnocam.vision.flow import RATE_HZ

_FEWEST_EPOCHS = 40
_OF_MOVEMENT = "periodic_limb_movements_per_hour", "still_spells", "sadeh"


def with_phases(scoring: Scoring) -> tuple[Scoring, str | None]:
    """Call each epoch of sleep "rem" or "non_rem", and say by what."""
    epochs = scoring.epochs
    asleep = np.array([_state(epoch) == "sleep" for epoch in epochs])
    if asleep.sum() < _FEWEST_EPOCHS:
        return scoring, None
    rates = np.array([epoch.heart_rate_bpm for epoch in epochs], float)
    if any(epoch.stage for epoch in epochs):
        source, asleep = "hypnogram", asleep & [bool(epoch.stage) for epoch in epochs]
        is_deep = np.array([epoch.stage != "R" for epoch in epochs])
    else:
        source, limit = "heart_rate", quality.HEART_LIMIT
        if np.isfinite(rates[asleep]).mean() < 0.5:
            source, limit, whole = "breathing", quality.IRREGULARITY_LIMIT, scoring.breathing.whole
            rates = quality.irregularity(find_breaths(whole, typical_period_s(whole)), len(epochs))
        if np.isfinite(rates[asleep]).mean() < 0.5:
            return scoring, None
        moving = covered(scoring.activity.movements, len(scoring.usable), RATE_HZ)
        moving_s = EPOCH_S * block_means(moving, EPOCH_S * RATE_HZ)
        is_deep = quality.is_non_rem(moving_s, rates, asleep, limit)
    phases = np.where(asleep, np.where(is_deep, "non_rem", "rem"), "").tolist()
    phased = [replace(e, phase=phase or None) for e, phase in zip(epochs, phases, strict=True)]
    return replace(scoring, epochs=phased), source


def summarize_sleep(
    scoring: Scoring,
    posture: dict[str, Any] | None,
    phases_by: str | None,
    hypnogram: str | None,
    is_enough: bool,
) -> dict[str, Any]:
    """A hypnogram gives the sleep time by itself. Movement gives it only with enough breathing."""
    epochs, by_movement = scoring.epochs, is_enough and scoring.sees_movement
    stages = [epoch.stage for epoch in epochs]
    is_known = by_movement or sum(map(bool, stages)) >= _FEWEST_EPOCHS
    phases = [epoch.phase for epoch in epochs if epoch.phase]
    parts = None
    if is_enough and phases:
        share = phases.count("non_rem") / len(phases)
        parts = quality.quality_parts(share, len(scoring.respiratory), _dominant_share(posture))
    return {
        **(
            _measures(list(map(_state, epochs)))
            if is_known
            else dict.fromkeys(SleepMeasures._fields)
        ),
        "source": (hypnogram or "cole_kripke") if is_known else None,
        "stages_s": {name: EPOCH_S * stages.count(name) for name in STAGES} if hypnogram else None,
        "bed_exits": bed_exits(scoring.postures)
        if by_movement and scoring.source == "video"
        else None,
        **(_of_movement(scoring) if by_movement else dict.fromkeys(_OF_MOVEMENT)),
        "quality": parts and quality.quality_score(parts),
        "quality_parts": parts,
        "phases_by": phases_by,
    }


def _state(epoch: Epoch) -> str | None:
    return epoch.sleep_wake if epoch.stage is None else "wake" if epoch.is_awake else "sleep"


def _measures(states: list[str | None]) -> dict[str, Any]:
    return sleep_measures(
        *(np.equal(np.array(states, object), s) for s in ("sleep", "wake"))
    )._asdict()


def _of_movement(scoring: Scoring) -> dict[str, Any]:
    """Periodic movements can make an epoch look awake, so they are counted over all usable time."""
    movements, length = scoring.activity.movements, len(scoring.usable)
    periodic = periodic_limb_movements(movements, scoring.listed)
    seen = sum(bool(scoring.usable[round(movement.onset_s * RATE_HZ)]) for movement in periodic)
    major = covered((each for each in movements if each.type == "body_movement"), length, RATE_HZ)
    return {
        "periodic_limb_movements_per_hour": round(per_hour(seen, scoring.usable_s), 1),
        "still_spells": still_spells_s(bridge(scoring.counted, 60 * RATE_HZ) & ~major, RATE_HZ),
        "sadeh": _measures([epoch.sadeh for epoch in scoring.epochs]),
    }


def _dominant_share(posture: dict[str, Any] | None) -> float | None:
    """Of the counted sleep whose posture is known."""
    if not posture or posture["dominant"] not in POSTURES[:-1]:
        return None
    times_s = [posture["counted_s"][name] for name in POSTURES[:-1]]
    return max(times_s) / sum(times_s) if any(times_s) else None
