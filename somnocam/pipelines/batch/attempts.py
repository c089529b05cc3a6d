"""Analyse one night in a worker, where a failure must become a reason."""

from collections.abc import Callable

from somnocam.errors import SomnocamError
from somnocam.pipelines.analyze.request import AnalysisRequest
from somnocam.pipelines.analyze.run import run_stages
from somnocam.pipelines.batch.pools import ATTEMPTS
from somnocam.pipelines.cohort import NightOutcome
from somnocam.pipelines.verdicts import verdict_of

CRASHED = NightOutcome(
    "failed", f"Its analysis crashed {ATTEMPTS} times. The computer may lack memory."
)


def attempt_night(
    request: AnalysisRequest, reason_of: Callable[[SomnocamError], str] = str
) -> NightOutcome:
    """Analyse a night and return how that went. `reason_of` words an error for the user."""
    try:
        night = run_stages(request)
        return NightOutcome("done").with_result(night, verdict_of(night))
    except SomnocamError as error:
        return NightOutcome("failed", reason_of(error))
    except Exception as error:  # A surprise in one night must not cost the others.
        reason = f"This is a fault in somnocam, which is worth reporting: {error!r}"
        return NightOutcome("failed", reason)
