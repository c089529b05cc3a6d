"""Run `somnocam serve` on loopback as a user would, and open it in a browser."""

import os
import shutil
import ssl
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import httpx
from playwright.sync_api import Browser, sync_playwright

# The headless shell draws no window around a page, which saves a third of a test's time.
CHROMIUM = (
    os.environ.get("SOMNOCAM_BROWSER")
    or shutil.which("chromium-headless-shell")
    or shutil.which("chromium")
)
_BROWSER_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",  # emulating one costs more than drawing without
    "--disable-quic",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


class Server:
    """`links` and `clients` are by name. A client's paths start after /api/v1.

    Without a `folder`, the service chooses its own.
    """

    program: tuple[str, ...] = (sys.executable, "-m", "somnocam")

    def __init__(self, folder: Path | None, *annotators: str, flags: tuple[str, ...] = ()) -> None:
        self.folder = folder
        self.port = 0
        self._names = annotators
        self._flags = flags
        self.start()

    def __enter__(self) -> "Server":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        command = [*self.program, *self.arguments()]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8")
        self.connect([self.process.stdout.readline() for _ in range(2 + len(self._names))])

    def arguments(self) -> list[str]:
        """The command line, after the program's name."""
        arguments = ["serve", "--port", str(self.port), *self._flags]
        for name in self._names:
            arguments += ["--annotator", name]
        if self.folder:
            arguments.append(str(self.folder))
        return arguments

    def connect(self, printed: list[str]) -> None:
        """Read the links in the lines that the service printed, and make a client for each."""
        self.printed = printed
        self.links = dict(line.strip().split(": ") for line in printed if "/?token=" in line)
        self.url = self.links["owner"].partition("/?")[0]
        self.port = int(self.url.rpartition(":")[2])
        self.tokens = {name: link.partition("=")[2] for name, link in self.links.items()}
        self.clients = {
            name: httpx.Client(
                base_url=f"{self.url}/api/v1",
                headers={"authorization": f"Bearer {token}"} if token else {},
                timeout=120,
                trust_env=False,
                verify=self.trusted(),
            )
            for name, token in (self.tokens | {"nobody": ""}).items()
        }
        self.owner = self.clients["owner"]

    def trusted(self) -> ssl.SSLContext:
        """What its clients check a certificate against. By default they trust none."""
        return ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)

    def stop(self, *, kill: bool = False) -> None:
        if kill:
            self.process.kill()
        else:
            self.process.terminate()
        self.process.wait()
        self.process.stdout.close()
        for client in self.clients.values():
            client.close()

    def crash_and_restart(self) -> None:
        self.stop(kill=True)
        self.start()

    def path_of(self, name: str) -> str:
        """The API's path of a recording."""
        found = (each for each in self.owner.get("/recordings").json() if each["name"] == name)
        return f"/recordings/{next(found)['id']}"

    def page_of(self, name: str, who: str = "owner", kind: str = "review") -> str:
        page = self.path_of(name).replace("recordings", kind)
        return f"{self.url}{page}?token={self.tokens[who]}"

    def wait(self, path: str, is_done: Callable[[Any], object]) -> Any:
        deadline = time.monotonic() + 200
        while True:
            recording = self.owner.get(path).json()
            if is_done(recording):
                return recording
            if time.monotonic() > deadline:
                raise TimeoutError(recording)
            time.sleep(0.05)


@contextmanager
def chromium() -> Iterator[Browser]:
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=_BROWSER_FLAGS)
