"""Who may use the service."""

import os
import re
import secrets
from collections.abc import Sequence

from somnocam.errors import InputError
from somnocam.service.database import Database

OWNER = "owner"
_SHORTEST_TOKEN = 16


def issue_tokens(database: Database, annotators: Sequence[str]) -> dict[str, str]:
    """A token for the owner and for each annotator, by name.

    A token lasts for as long as its name is given at every start.
    """
    for name in annotators:
        if name.casefold() == OWNER or not re.fullmatch(r"\w([\w .'@-]{0,58}[\w.])?", name):
            raise InputError(f"An annotator cannot be called {name!r}. Give a name or initials.")
    own = os.environ.get("SOMNOCAM_TOKEN")
    if own and not re.fullmatch(rf"[\w.~-]{{{_SHORTEST_TOKEN},}}", own, re.ASCII):
        raise InputError(f"SOMNOCAM_TOKEN needs {_SHORTEST_TOKEN} or more letters and digits.")
    with database.transaction():
        known = {row["name"]: row["token"] for row in database.run("SELECT * FROM tokens")}
        tokens = {name: known.get(name) or secrets.token_hex(24) for name in (OWNER, *annotators)}
        database.run("DELETE FROM tokens")
        for name, token in tokens.items():
            database.run("INSERT INTO tokens VALUES (?, ?)", name, token)
    return tokens | ({OWNER: own} if own else {})
