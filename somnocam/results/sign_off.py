"""Keep what a technician and a physician wrote on a study's report, and the pages as signed."""

import hashlib
from datetime import datetime
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from somnocam.errors import InputError
from somnocam.results.folder import SIGN_OFF, SIGNED_REPORT
from somnocam.storage.atomic import atomic_file

Role = Literal["technician", "physician"]


class Statement(BaseModel):
    """A technician's comment or a physician's interpretation, with its author's name."""

    name: str = ""
    text: str = ""


class Signature(Statement):
    """A statement that was signed, which made a version of the report.

    Attributes
    ----------
    version, page_sha256
        The number of that version, and the hash of its page.
    recording
        The identities of the night's main files.
    digests
        A hash of each part of the data that the page showed, by the part's name.
    """

    role: Role
    signed_at: datetime
    version: int
    recording: list[str]
    digests: dict[str, str]
    page_sha256: str = ""


class SignOff(BaseModel):
    """The contents of `sign-off.json`. Signatures are only ever added, and are in order of time."""

    format_version: Literal[1] = 1
    drafts: dict[Role, Statement] = {}
    signatures: list[Signature] = []


def read_sign_off(folder: Path) -> SignOff:
    """Return a result's drafts and signatures, of which it may have none."""
    path = folder / SIGN_OFF
    try:
        return SignOff.model_validate_json(path.read_bytes())
    except FileNotFoundError:
        return SignOff()
    except (OSError, ValidationError) as error:
        raise InputError(
            f"{path}: is damaged, or was written by a later somnocam, so it is not known who "
            "signed the report. Restore it from a backup, or upgrade."
        ) from error


def write_sign_off(folder: Path, sign_off: SignOff) -> None:
    """Replace a result's drafts and signatures."""
    with atomic_file(folder / SIGN_OFF) as draft:
        draft.write_text(sign_off.model_dump_json(indent=2) + "\n", encoding="utf-8")


def next_version(folder: Path, sign_off: SignOff) -> int:
    """Return the number of a new version, which neither a signature nor a page has yet."""
    version = max((each.version for each in sign_off.signatures), default=0) + 1
    while signed_page_path(folder, version).exists():
        version += 1
    return version


def signed_page_path(folder: Path, version: int) -> Path:
    """Return where the page of a signed version lies."""
    return folder / SIGNED_REPORT.format(version=version)


def write_signed_page(folder: Path, version: int, html: str) -> str:
    """Write the page of a new version, and return its hash."""
    content = html.encode(errors="replace")
    with atomic_file(signed_page_path(folder, version)) as draft:
        draft.write_bytes(content)
    return hashlib.sha256(content).hexdigest()


def read_signed_page(folder: Path, signature: Signature) -> bytes:
    """Return a page as it was signed, or raise an `InputError` if it is gone or was altered."""
    path = signed_page_path(folder, signature.version)
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read. Restore it from a backup.") from error
    if hashlib.sha256(content).hexdigest() != signature.page_sha256:
        raise InputError(f"{path}: is not the page that was signed. Restore it from a backup.")
    return content
