"""Keep the pages that somnocam wrote by itself in step with the verdicts in them."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from somnocam.errors import InputError, OutputError
from somnocam.formats.result.folder import read_report, rewrite_report, rewrite_summary
from somnocam.pipelines.verdicts import verdict_of
from somnocam.report.page import render_report, shows_verdict
from somnocam.schema.summary import Questionnaire
from somnocam.types import Night
from somnocam.verdict.weighing import Verdict


def renew_pages(night: Night, verdict: Verdict) -> None:
    """Rewrite a saved night's report, and the pages beside it, if they give another verdict.

    A page that cannot be rewritten, as on a read-only disk, must not fail the caller's own work.
    """
    if night.path is None:
        return
    with suppress(InputError, OutputError):
        if not shows_verdict(read_report(night.path), night.summary, verdict):
            rewrite_report(night, render_report(night, verdict))


def save_answers(night: Night, answers: Questionnaire | None) -> Night:
    """Store a questionnaire with a saved night, or remove it with None. Return the night."""
    night = replace(night, summary={**night.summary, "questionnaire": answers})
    verdict = verdict_of(night)
    rewrite_summary(night, render_report(night, verdict))
    renew_pages(night, verdict)
    return night


def renew_after_removal(result: Path) -> None:
    """Take a deleted night out of the pages beside its folder."""
