"""The review page on a whole night, in Chromium: python -m benchmarks.review"""

import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import somnocam
from benchmarks import length, speed
from benchmarks.common import parse_run, print_table
from somnocam.results.review_log import read_log
from tests.service.serving import Server, chromium

ANNOTATORS = [f"A{number}" for number in range(10)]
_LOOKED_AT_S = 2
_EVENTS = 25
_ACTIONS = 100
_READY = """() => new Promise((resolve) => {
    const check = () => document.querySelector("body[data-ready] #list li")
        ? resolve(performance.now()) : requestAnimationFrame(check);
    check();
})"""
_NEXT_PLAYS = """() => new Promise((resolve) => {
    const pressed = performance.now();
    const played = () => resolve(performance.now() - pressed);
    document.addEventListener("playing", played, { capture: true, once: true });
    const key = { key: "a", code: "KeyA", bubbles: true };
    document.body.dispatchEvent(new KeyboardEvent("keydown", key));
})"""


def in_browser(server: Server) -> dict[str, str]:
    """Return the times until the page is ready, and until each next event plays."""
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.goto(server.links["owner"])
        page.goto(server.page_of("night"), wait_until="commit")
        ready_ms = page.evaluate(_READY)
        next_ms = []
        for _ in range(_EVENTS):
            time.sleep(_LOOKED_AT_S)
            next_ms.append(page.evaluate(_NEXT_PLAYS))
    return {
        "Page ready, opened for the first time": f"{ready_ms / 1000:.2f} s",
        "Next event plays: median": f"{np.median(next_ms) / 1000:.2f} s",
        f"Slowest of {_EVENTS}": f"{max(next_ms) / 1000:.2f} s",
    }


def all_at_once(server: Server) -> dict[str, str]:
    """Return how many actions of ten simultaneous annotators are kept, and their wait."""
    path = server.path_of("night")
    items = server.clients[ANNOTATORS[0]].get(f"{path}/review").json()["items"][:_ACTIONS]

    def annotate(name: str) -> list[float]:
        actions = ({"op": "reject", "key": item["key"]} for item in items)
        answers = (server.clients[name].post(f"{path}/review/actions", json=a) for a in actions)
        return [answer.raise_for_status().elapsed.total_seconds() for answer in answers]

    with ThreadPoolExecutor(len(ANNOTATORS)) as threads:
        times_s = np.concatenate(list(threads.map(annotate, ANNOTATORS)))
    kept = sum(action.who in ANNOTATORS for action in read_log(server.folder / "night").actions)
    return {
        "Ten annotators without a pause: actions in the log": f"{kept} of {len(times_s)}",
        "Their median wait": f"{np.median(times_s):.2f} s",
    }


def main() -> None:
    """Time the review page on a night of eight hours."""
    chosen = parse_run(__doc__)
    result = chosen.cache / "480-min.somnocam"
    if not result.exists():
        somnocam.analyze(length.looped_night(chosen.data, chosen.cache, 480), result)
    rows = {"Breathing events": str(somnocam.load(result).summary["respiratory"]["event_count"])}
    with TemporaryDirectory() as folder:
        shutil.copytree(result, Path(folder, "night"))
        somnocam.analyze(speed.CLIP.render(chosen.data, chosen.cache), Path(folder, "720p"))
        with Server(Path(folder), *ANNOTATORS) as server:
            rows |= in_browser(server) | all_at_once(server)
            for name, clip in (("Cutting a clip of 720p", "0"), ("Magnified", "4?magnify=true")):
                answer = server.owner.get(f"{server.path_of('720p')}/clips/{clip}")
                rows[name] = f"{answer.raise_for_status().elapsed.total_seconds():.1f} s"
    print_table([{"Measure": name, "Value": value} for name, value in rows.items()])


if __name__ == "__main__":
    main()
