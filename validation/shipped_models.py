"""The tables of the model cards that need no recordings."""

from somnocam.models import sleep
from somnocam.models.events import TERMS, EventScorer
from validation.columns import FIXED
from validation.tables import Rows, Run, table

_SIGNS = [term for term in TERMS if term != "intercept"]


@table("event-weights", {f"`{sign}`": FIXED for sign in _SIGNS}, cpu_min=0.1)
def event_weights(run: Run) -> Rows:
    """Read the weights of the shipped scorer's second regression."""
    weights = dict(zip(TERMS, EventScorer.read().weights[1], strict=True))
    yield [f"{weights[sign]:.2f}" for sign in _SIGNS]


@table("sleep-weights", {f"`{term}`": FIXED for term in sleep.TERMS}, cpu_min=0.1)
def sleep_weights(run: Run) -> Rows:
    """Read the weights of the shipped sleep model."""
    yield [f"{weight:.2f}" for weight in sleep.SleepModel.read().weights]
