"""Keep a draft of a comment or an interpretation, and sign a study's report with one."""

from datetime import datetime
from pathlib import Path

from somnocam.core.night import NightData
from somnocam.errors import InputError
from somnocam.pipelines.reports import night_report
from somnocam.pipelines.review.in_use import ReviewInUse
from somnocam.pipelines.signatures import compare_signatures, data_digests, recording_identities
from somnocam.report.study.page import ShownSignOff
from somnocam.results.locks import signing_a_report
from somnocam.results.sign_off import (
    Role,
    Signature,
    SignOff,
    Statement,
    next_version,
    read_sign_off,
    write_sign_off,
    write_signed_page,
)
from somnocam.storage.identity import json_digest
from somnocam.verdict.grading import is_study
from somnocam.verdict.weighing import Verdict

MAX_SIGNATURES = 200


def save_draft(folder: Path, role: Role, draft: Statement, earlier_text: str) -> None:
    """Keep what somebody has typed, unless the text that they began from has changed meanwhile."""
    with signing_a_report(folder):
        sign_off = read_sign_off(folder)
        if sign_off.drafts.get(role, Statement()).text not in (earlier_text, draft.text):
            raise InputError(
                "This text was changed on another page meanwhile. Copy yours, and load this page "
                "again."
            )
        sign_off.drafts[role] = draft
        write_sign_off(folder, sign_off)


def sign_report(
    night: NightData,
    verdict: Verdict,
    review: ReviewInUse | None,
    role: Role,
    statement: Statement,
    seen: str,
) -> None:
    """Write a new version of a study's report with a statement on it.

    `seen` is the `json_digest` of the `data_digests` that the signer was shown.

    Raises
    ------
    InputError
        If the night is no study, the name or the text is missing, or the data has changed.
    """
    assert night.path is not None
    if not is_study(night.summary):
        raise InputError("Only the report of a study with a PSG or a scoring can be signed.")
    if not statement.name.strip() or not statement.text.strip():
        raise InputError("A signature needs a name and a text.")
    with signing_a_report(night.path):
        sign_off = read_sign_off(night.path)
        if len(sign_off.signatures) >= MAX_SIGNATURES:
            raise InputError(f"A report can have {MAX_SIGNATURES} signed versions, and no more.")
        digests = data_digests(night, verdict, review, sign_off)
        if json_digest(digests) != seen:
            raise InputError(
                "The study has changed since this page was loaded. Load it again, and read the "
                "report before you sign."
            )
        if _is_signed_already(night, sign_off, digests, role, statement):
            return
        signature = Signature(
            name=statement.name.strip(),
            text=statement.text.strip(),
            role=role,
            signed_at=datetime.now().astimezone().replace(microsecond=0),
            version=next_version(night.path, sign_off),
            recording=recording_identities(night),
            digests=digests,
        )
        sign_off.signatures.append(signature)
        sign_off.drafts[role] = statement

        digests = data_digests(night, verdict, review, sign_off)  # The comment may be new.
        shown = ShownSignOff(compare_signatures(night, sign_off, digests), signature.version)
        page = night_report(night, verdict, review, shown)
        signature.page_sha256 = write_signed_page(night.path, signature.version, page)
        write_sign_off(night.path, sign_off)


def _is_signed_already(
    night: NightData, sign_off: SignOff, digests: dict[str, str], role: Role, statement: Statement
) -> bool:
    """Return whether the same words were signed for the same data, as by a second click."""
    words = role, statement.name.strip(), statement.text.strip()
    for signature, changes in compare_signatures(night, sign_off, digests):
        if (signature.role, signature.name, signature.text) == words and not changes:
            return True
    return False
