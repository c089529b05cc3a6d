"""Write a page by itself."""

from pathlib import Path

from somnocam.errors import OutputError
from somnocam.formats.atomic import new_file


def write_page(path: Path, html: str) -> None:
    if path.suffix.casefold() not in (".html", ".htm"):
        raise OutputError(f"{path}: a page's name must end in .html. Choose another.")
    with new_file(path) as draft:
        draft.write_text(html, encoding="utf-8", errors="replace")
