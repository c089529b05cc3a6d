"""The tables of the model cards that need no recordings."""

from somnocam.models import osa
from somnocam.models.events import TERMS, EventScorer
from training.osa import cohort
from validation.columns import FIXED, HIGHER, LOWER
from validation.tables import Rows, Run, table

_FEATURE_SETS = {
    "Entropy alone, as published": osa.ACTIVITY_FEATURES + osa.AMPLITUDE_FEATURES,
    "Entropy alone, as shipped": osa.ACTIVITY_FEATURES + osa.SWING_FEATURES,
    "Event rate alone": ("events_per_hour",),
    "Event and arousal rates": osa.RATE_FEATURES,
    "Rates and entropy (shipped)": osa.FEATURES,
}
_SIGNS = [term for term in TERMS if term != "intercept"]


@table(
    "osa-features",
    {
        "Features": FIXED,
        "Right severity": HIGHER,
        "Log loss": LOWER,
        "AUC": HIGHER,
        "Sensitivity": HIGHER,
        "Specificity": HIGHER,
        "Brier": LOWER,
    },
    cpu_min=0.1,
)
def classifier_features(run: Run) -> Rows:
    """Cross-validate the classifier by person on training/osa_features.csv, for each feature set.

    That file changes only when `python -m training.osa --data FOLDER` films the clips again.
    """
    nights, ahis, people = cohort()
    for name, features in _FEATURE_SETS.items():
        scores = osa.cross_validate(nights, ahis, people, features)
        yield [name] + [f"{score:.2f}" for score in scores.values()]


@table("event-weights", {f"`{sign}`": FIXED for sign in _SIGNS}, cpu_min=0.1)
def event_weights(run: Run) -> Rows:
    """Read the weights of the shipped scorer's second regression."""
    weights = dict(zip(TERMS, EventScorer.read().weights[1], strict=True))
    yield [f"{weights[sign]:.2f}" for sign in _SIGNS]
