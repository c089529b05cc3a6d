"""Write pages that stand outside a result, and find the trends pages that show a result.

A trends page ends with a comment that lists its results and what was asked of them, so that it
can be written again when one of them changes.
"""

import json
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from somnocam.errors import InputError, OutputError
from somnocam.results.folder import SUMMARY, read_summary
from somnocam.results.upgrade_pages import results_of_older_page
from somnocam.storage.atomic import atomic_file

_OPENING = "<!-- somnocam renews this page from "
_LIST = re.compile(re.escape(_OPENING) + r"(\{.*\}) -->\s*\Z")
_LONGEST_LIST_BYTES = 2**20
_CHOICES = "/choices"  # a key in the list that no page's name can be


class TrendsChoices(NamedTuple):
    """Whose nights a page is to show, and which tag it compares, where the user has said so."""

    person: str | None = None
    compare: str | None = None


def check_page_name(path: Path) -> None:
    """Refuse a page's name that does not end in .html."""
    if path.suffix.casefold() not in (".html", ".htm"):
        raise OutputError(f"{path}: a page's name must end in .html. Choose another.")


def write_page(path: Path, html: str) -> None:
    """Write an HTML page atomically, and refuse a name that does not end in .html."""
    check_page_name(path)
    with atomic_file(path) as draft:
        draft.write_text(html, encoding="utf-8", errors="replace")


def write_trends_page(
    page: Path, html: str, inputs: Sequence[Path], choices: TrendsChoices
) -> None:
    """Write a page that ends with a list of its results and any file of counts.

    Only a page that lies near its results can be found from them, so no other gets the list.
    """
    folder = page.resolve().parent
    inputs = [path.resolve() for path in inputs]
    if any(folder in path.parents[:2] for path in inputs):
        with suppress(ValueError):  # On Windows, no relative path leads to another drive.
            listed = {os.path.relpath(path, folder): _identity(path) for path in inputs}
            record = json.dumps({page.name: listed, _CHOICES: choices._asdict()})
            html += _OPENING + record.replace(">", "\\u003e") + " -->\n"
    write_page(page, html)


def read_trends_choices(page: Path) -> TrendsChoices:
    """Return the choices that a page was last written with."""
    with suppress(OSError, ValueError, TypeError):
        return TrendsChoices(**_read_list(page).get(_CHOICES, {}))
    return TrendsChoices()


def trends_pages_near(folder: Path) -> dict[Path, list[Path]]:
    """Return the trends pages in a folder of results and above it, each with its inputs.

    A result that has been renamed is listed by its new name. One that is gone keeps its old one.
    """
    folder = folder.resolve()
    pages = {}
    for page in sorted({*folder.glob("*.html"), *folder.parent.glob("*.html")}):
        with suppress(OSError, ValueError, TypeError):
            listed = _listed_inputs(page) if page.is_file() else {}
            inputs = [_after_renaming(page.parent / name, listed[name]) for name in listed]
            inputs = inputs or results_of_older_page(page)
            if inputs:
                pages[page] = inputs
    return pages


def _listed_inputs(page: Path) -> dict[str, str | None]:
    """Return the identity of each of a page's inputs, by its relative path.

    A copy that the user keeps under another name lists nothing, and so is left as it is.
    """
    return dict(_read_list(page).get(page.name, {}))


def _read_list(page: Path) -> dict[str, Any]:
    with page.open("rb") as file:
        file.seek(max(page.stat().st_size - _LONGEST_LIST_BYTES, 0))
        found = _LIST.search(file.read().decode(errors="replace"))
    return json.loads(found[1]) if found else {}


def _identity(result: Path) -> str | None:
    with suppress(InputError):
        summary = read_summary(result)
        return f"{summary['provenance']['inputs']} {summary['recording']['start']}"
    return None


def _after_renaming(result: Path, identity: str | None) -> Path:
    """Return a result's path, or its new one if a folder beside it now has its identity."""
    result = result.resolve()
    if identity and not result.exists():
        for summary in result.parent.glob(f"[!.]*/{SUMMARY}"):
            if _identity(summary.parent) == identity:
                return summary.parent
    return result
