"""The lasting secrets in people's links, which programs send as bearer tokens."""

import hashlib
import os
import re
import secrets
from collections.abc import Sequence

from somnocam.errors import InputError
from somnocam.service.database import Database

OWNER = "owner"
_MIN_TOKEN_LENGTH = 16
_HASH_PREFIX = "sha256:"
_ANNOTATOR_NAME = re.compile(r"\w([\w .'@-]{0,58}[\w.])?")


def issue_tokens(
    database: Database, annotators: Sequence[str], *, renew: bool = False
) -> dict[str, str]:
    """Return a token for the owner and for each annotator, by name.

    A token ends for good, along with the sessions that it opened, at a start that leaves its name
    out, renews it or replaces it. Of SOMNOCAM_TOKEN only a hash is stored, to notice a change.
    """
    for name in annotators:
        if name.casefold() == OWNER or not _ANNOTATOR_NAME.fullmatch(name):
            raise InputError(f"An annotator cannot be called {name!r}. Give a name or initials.")
    before = {row["name"]: row["token"] for row in database.run("SELECT * FROM tokens")}
    kept = {} if renew else {name: old for name, old in before.items() if not _is_hash(old)}
    tokens = {name: kept.get(name) or secrets.token_hex(24) for name in (OWNER, *annotators)}
    stored = dict(tokens)
    chosen = _token_from_environment()
    if chosen:
        tokens[OWNER] = chosen
        stored[OWNER] = hash_secret(chosen)
        if renew and before.get(OWNER) in (chosen, stored[OWNER]):
            raise InputError(
                "The owner's link cannot be renewed while SOMNOCAM_TOKEN holds it. Set that to a "
                "new secret, or remove it."
            )
    _store_changed_tokens(database, before, stored)
    return tokens


def _store_changed_tokens(
    database: Database, before: dict[str, str], stored: dict[str, str]
) -> None:
    """Write only the tokens that changed, so that the service can start on a full disk."""
    with database.transaction():
        for name, _ in before.items() - stored.items():
            database.run("DELETE FROM tokens WHERE name = ?", name)
            database.run("DELETE FROM sessions WHERE name = ?", name)
        for name, token in stored.items() - before.items():
            database.run("INSERT INTO tokens VALUES (?, ?)", name, token)


def hash_secret(secret: str) -> str:
    """Return what is stored in place of a secret that need only be recognised."""
    return _HASH_PREFIX + hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def is_same_secret(given: str, secret: str) -> bool:
    """Return whether two secrets are equal, in a time that does not depend on where they differ."""
    return secrets.compare_digest(given.encode(errors="replace"), secret.encode())


def _is_hash(stored: str) -> bool:
    return stored.startswith(_HASH_PREFIX)


def _token_from_environment() -> str | None:
    token = os.environ.get("SOMNOCAM_TOKEN")
    if token and not re.fullmatch(rf"[\w.~-]{{{_MIN_TOKEN_LENGTH},}}", token, re.ASCII):
        raise InputError(f"SOMNOCAM_TOKEN needs {_MIN_TOKEN_LENGTH} or more letters and digits.")
    return token
