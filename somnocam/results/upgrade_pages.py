"""Find the results behind a trends page of version 0.2.0, which does not list them."""

from pathlib import Path

from somnocam.formats.manifest import result_name
from somnocam.results.card_history import CardHistory
from somnocam.results.recorder_folder import read_recorded_nights

_HEADING = b"<b>somnocam</b> summary for a doctor"


def results_of_older_page(page: Path) -> list[Path]:
    """Return the results of a page that a batch or the recorder wrote, and none for any other."""
    if not page.name.startswith("trends") or _HEADING not in page.read_bytes():
        return []
    history = CardHistory(page.parent)
    results = [
        page.parent / result_name(name)
        for name, night in history.nights.items()
        if history.page_of(night.camera) == page
    ]
    if not results and page.name == "trends.html":
        results = [night.result for night in read_recorded_nights(page.parent)]
    return results
