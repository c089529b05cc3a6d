"""Renew the manual's pictures of the pages: python -m tools.screenshots"""

import shutil
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import cv2
import numpy as np
from playwright.sync_api import Page

import somnocam
from tests.cards import cut
from tests.service.browsing import choose, first_page, press, review, saved
from tests.service.serving import Server, chromium
from tests.service.studies import HEALTHY, SAMPLE, write_study

DOCS = Path(__file__).parents[1] / "docs"


def prepare_nights(folder: Path, card: Path) -> None:
    """Fill a service's folder and a card from the simulated samples."""
    shutil.copy(SAMPLE, card / "20260131_231000.mp4")
    cut(HEALTHY, card / "20260202_231000.mp4", 0, 1500)
    name = "Night of 2026-01-31"
    start = datetime(2026, 1, 31, 23, 10)
    somnocam.analyze(cut(HEALTHY, card.parent / "test.mp4", 0, 90), folder / "test.mp4")
    somnocam.analyze(SAMPLE, folder / name, start=start, person="Me")
    later = datetime(2026, 2, 1, 23, 10)
    somnocam.analyze(
        HEALTHY, folder / "Night of 2026-02-01", start=later, person="Me", tags=["splint"]
    )


def take_screenshot(page: Page) -> np.ndarray:
    """Return the page as a BGR picture, once its images have loaded."""
    page.wait_for_function("() => [...document.images].every((image) => image.complete)")
    return cv2.imdecode(np.frombuffer(page.screenshot(), np.uint8), cv2.IMREAD_COLOR)


def on_a_phone(page: Page, server: Server, card: Path) -> None:
    """Write three screens side by side."""
    first_page(page, server)
    choose(page, "Choose the card's folder", card)
    page.wait_for_selector("#nights[open]")
    screens = [take_screenshot(page)]
    page.goto(server.page_of("Night of 2026-01-31", kind="night"))
    page.wait_for_selector("#view img")
    screens.append(take_screenshot(page))
    page.click("#correct")
    screens.append(take_screenshot(page))
    framed = [np.pad(each, ((2, 2), (12, 12), (0, 0)), constant_values=255) for each in screens]
    cv2.imwrite(str(DOCS / "phone.png"), np.hstack(framed), [cv2.IMWRITE_PNG_COMPRESSION, 9])


def on_a_laptop(page: Page, server: Server, scratch: Path) -> None:
    """Write the pictures of the list at home, a study, the review and both reports."""
    first_page(page, server)
    page.click("#guide summary")
    page.screenshot(path=DOCS / "recordings.png", full_page=True)
    night = somnocam.load(server.folder / "Night of 2026-01-31")
    psg, scoring = write_study(scratch, night)
    somnocam.analyze(SAMPLE, server.folder / "Bed 2", psg=psg, scoring=scoring)
    page.goto(server.page_of("Bed 2", kind="night"))
    page.wait_for_selector("#sync svg")
    page.locator("#lab").screenshot(path=DOCS / "study.png")
    review(page, server, None, "Bed 2", "AB")
    press(page, "a", "5", "r", "Space")
    saved(page)
    page.wait_for_timeout(2000)
    page.screenshot(path=DOCS / "review.png")
    page.set_viewport_size({"width": 900, "height": 1105})
    page.goto((server.folder / "Night of 2026-01-31/report.html").as_uri())
    page.screenshot(path=DOCS / "report.png")
    page.goto((server.folder / "Bed 2/report.html").as_uri())
    page.screenshot(path=DOCS / "study-report.png")


def main() -> None:
    """Start the service, and take every picture."""
    with TemporaryDirectory() as scratch:
        card = Path(scratch, "card")
        card.mkdir()
        folder = Path(scratch, "nights")
        prepare_nights(folder, card)
        with Server(folder, "AB") as server, chromium() as browser:
            on_a_phone(browser.new_page(viewport={"width": 390, "height": 760}), server, card)
            laptop = browser.new_page(viewport={"width": 1366, "height": 768})
            on_a_laptop(laptop, server, Path(scratch))


if __name__ == "__main__":
    main()
