"""Analyse one night in a worker, where a failure must become a reason."""

from typing import NamedTuple

from somnocam.errors import SomnocamError
from somnocam.pipelines.analyze.inputs import Request
from somnocam.pipelines.analyze.run import run_stages
from somnocam.pipelines.batch.pools import ATTEMPTS
from somnocam.pipelines.verdicts import verdict_of
from somnocam.schema.summary import Summary
from somnocam.verdict.weighing import Verdict


class Outcome(NamedTuple):
    """`status` is "done", "skipped" (done by an earlier run), "failed" or "waiting"."""

    status: str
    reason: str = ""
    summary: Summary | None = None
    verdict: Verdict | None = None


LOST = Outcome("failed", f"Its worker died {ATTEMPTS} times or more. It may lack memory.")


def attempt(request: Request) -> Outcome:
    try:
        night = run_stages(request)
        return Outcome("done", summary=night.summary, verdict=verdict_of(night))
    except SomnocamError as error:
        return Outcome("failed", str(error))
    except Exception as error:  # a surprise in one night must not cost the others
        return Outcome("failed", f"A fault in somnocam, worth reporting: {error!r}")
