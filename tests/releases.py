"""What release 624180e stored. `tests/stored/README.md` lists it."""

import json
import tarfile

from tests.conftest import STORED


def unpack(folder):
    """Unpack everything as if that release had written it in `folder`, and return the folder."""
    with tarfile.open(STORED / "release-624180e.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    place = json.dumps(folder.as_posix())[1:-1].encode()
    for path in (*folder.rglob("summary.json"), *folder.rglob("cohort.csv")):
        path.write_bytes(path.read_bytes().replace(b"{folder}", place))
    return folder
