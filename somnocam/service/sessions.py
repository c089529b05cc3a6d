"""Browsers' sessions, and the code that pairs a phone.

A session takes two secrets. The cookie names the browser, and no script can read it, but browsers
send it to every port of the host. The key names the person, and only this port's pages hold it,
but it shows in addresses. Neither gives access without the other.
"""

import secrets
import time
from contextlib import suppress
from dataclasses import astuple, dataclass
from threading import Lock

from somnocam.errors import OutputError
from somnocam.service.database import Database
from somnocam.service.tokens import hash_secret, is_same_secret

SESSION_S = 30 * 24 * 3600


@dataclass(frozen=True)
class BrowserSession:
    """One person's session in one browser.

    `browser` is the hash of the cookie, and `expires` a Unix time.
    """

    browser: str
    name: str
    key: str
    expires: float


class SessionStore:
    """The sessions. They are read from memory, so that no request waits for the database."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._lock = Lock()
        self._sessions = [BrowserSession(*row) for row in database.run("SELECT * FROM sessions")]
        self._pairing_code: str | None = None

    def start(self, name: str, cookie: str) -> tuple[str, str]:
        """Start or prolong a person's session in a browser, and return its cookie and key.

        Those who share a browser share its cookie. A cookie that the service did not issue
        is replaced.
        """
        with self._lock:
            present = self.of_browser(cookie)
            if not present:
                cookie = secrets.token_hex(24)
            keys = {each.name: each.key for each in present}
            key = keys.get(name) or secrets.token_hex(16)
            session = BrowserSession(hash_secret(cookie), name, key, time.time() + SESSION_S)
            others = [each for each in self._sessions if each.key != key]
            self._sessions = [*others, session]
            # On a full disk it lasts until a restart, so that the owner can delete something.
            with suppress(OutputError), self._database.transaction():
                self._database.run("DELETE FROM sessions WHERE expires < ?", time.time())
                self._database.run("REPLACE INTO sessions VALUES (?, ?, ?, ?)", *astuple(session))
        return cookie, key

    def of_browser(self, cookie: str) -> list[BrowserSession]:
        """Return the sessions that have not ended in the browser that has this cookie."""
        browser = hash_secret(cookie)
        now = time.time()
        return [each for each in self._sessions if each.browser == browser and each.expires > now]

    def find(self, cookie: str, key: str) -> BrowserSession | None:
        """Return the session that has both of these secrets, or None."""
        found = (each for each in self.of_browser(cookie) if is_same_secret(key, each.key))
        return next(found, None)

    def end(self, name: str, cookie: str | None = None) -> None:
        """End a person's session in one browser, or without a cookie in all of them."""
        with self._lock:
            among = self._sessions if cookie is None else self.of_browser(cookie)
            ended = [each for each in among if each.name == name]
            self._sessions = [each for each in self._sessions if each not in ended]
            with self._database.transaction():
                for session in ended:
                    self._database.run("DELETE FROM sessions WHERE key = ?", session.key)

    def new_pairing_code(self) -> str:
        """Return a code that signs the owner in once, while this process runs."""
        self._pairing_code = secrets.token_hex(16)
        return self._pairing_code

    def redeem_pairing_code(self, code: str) -> bool:
        """Use the code up, and return whether it was valid."""
        with self._lock:
            if not self._pairing_code or not is_same_secret(code, self._pairing_code):
                return False
            self._pairing_code = None
            return True
