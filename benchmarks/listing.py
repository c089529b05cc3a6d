"""The service's list and search with 2,000 recordings: python -m benchmarks.listing"""

import json
import os
import shutil
import time
from datetime import datetime, timedelta
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import somnocam
from benchmarks.common import parse_run, print_table
from somnocam.pipelines.review.log import ReviewLog
from somnocam.results.folder import REVIEWS, SUMMARY
from tests.service.serving import Server, chromium

SAMPLE = Path(__file__).parents[1] / "sample_videos/simulated_osa.mp4"
COUNT = 2000
REVIEWED_EVERY = 10
REPEATS = 5
_SHOWN = """() => new Promise((resolve) => {
    const check = () => document.querySelector("#rows tr")
        ? resolve(performance.now()) : requestAnimationFrame(check);
    check();
})"""
_SEARCHED = """(words) => new Promise((resolve) => {
    const box = Object.assign(document.querySelector("#search"), { value: words });
    const typed = performance.now();
    const check = () => document.querySelector("#rows").rows.length === 2
        ? resolve(performance.now() - typed) : requestAnimationFrame(check);
    box.dispatchEvent(new Event("input"));
    check();
})"""


def fill_service(folder: Path, result: Path) -> None:
    """Copy a result to 2,000 dates. Every tenth copy has a finished review."""
    with TemporaryDirectory() as scratch:
        review_log = ReviewLog(somnocam.load(shutil.copytree(result, Path(scratch, "night"))))
        for item in review_log.items("A"):
            review_log.act("A", "accept", item.key, item.key)
        review_log.act("A", "finish", "last", None)
        log = Path(scratch, "night", REVIEWS).read_bytes()
    summary = json.loads((result / SUMMARY).read_text())
    first = folder / "0000"
    for number in range(COUNT):
        own = folder / f"{number:04}"
        skipped = shutil.ignore_patterns(SUMMARY, REVIEWS)
        copy = os.link if number else shutil.copy
        shutil.copytree(first if number else result, own, ignore=skipped, copy_function=copy)
        start = datetime(2021, 1, 1, 22, 30) + timedelta(days=number)
        summary["recording"]["start"] = start.isoformat()
        (own / SUMMARY).write_text(json.dumps(summary, indent=2))
        if number % REVIEWED_EVERY == 0:
            (own / REVIEWS).write_bytes(log)


def read_plainly(folder: Path) -> float:
    """Return the seconds that parsing every summary takes, which is the yardstick."""
    began = time.perf_counter()
    for path in folder.glob(f"*/{SUMMARY}"):
        json.loads(path.read_bytes())
    return time.perf_counter() - began


def time_query(server: Server, query: str, count: int, repeats: int = REPEATS) -> float:
    """Return the median seconds for a query, which must find `count` recordings."""
    answers = [server.owner.get(f"/recordings?{query}") for _ in range(repeats)]
    assert len(answers[0].json()) == count
    return median(answer.elapsed.total_seconds() for answer in answers)


def in_browser(server: Server) -> dict[str, float]:
    """Return the seconds until the page shows its list, and a search."""
    with chromium() as browser:
        page = browser.new_page()
        page.goto(server.links["owner"])
        page.wait_for_load_state("networkidle")  # the browser's own start is not the page's
        page.reload(wait_until="commit")
        shown_ms = page.evaluate(_SHOWN)
        searched_ms = page.evaluate(_SEARCHED, "P-0417")
    return {"The page shows its list": shown_ms / 1000, "It shows a search": searched_ms / 1000}


def main() -> None:
    """Time the service's start, lists and searches."""
    result = parse_run(__doc__).cache / "sample.somnocam"
    if not result.exists():
        somnocam.analyze(SAMPLE, result)
    with TemporaryDirectory() as name:
        folder = Path(name)
        fill_service(folder, result)
        began = time.perf_counter()
        with Server(folder) as server:
            times_s = {"The first start, which reads every result": time.perf_counter() - began}
            times_s["The first list after that"] = time_query(server, "limit=50", 50, 1)
            for each in server.owner.get("/recordings").json():
                label = {"patient": f"P-{int(each['name']) // 2:04}"}
                server.owner.put(f"/recordings/{each['id']}/label", json=label).raise_for_status()
            server.crash_and_restart()
            times_s |= {
                "The first list after a restart": time_query(server, "limit=50", 50, 1),
                "The list, 50 at a time": time_query(server, "limit=50", 50),
                "All of it at once": time_query(server, "", COUNT),
                "A search by patient code": time_query(server, "search=P-0417", 2),
                "A search by date": time_query(server, "search=31.01.2023", 1),
                **in_browser(server),
            }
        plain_s = median(read_plainly(folder) for _ in range(REPEATS))
    print_table(
        [
            {
                "Measure": name,
                "Time": f"{s:.2f} s",
                "To reading the summaries": f"{s / plain_s:.1f}",
            }
            for name, s in times_s.items()
        ]
    )


if __name__ == "__main__":
    main()
