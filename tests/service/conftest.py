import pytest
from filelock import FileLock
from playwright.sync_api import expect

import somnocam
from tests.conftest import shared_folder
from tests.service.serving import CHROMIUM, chromium
from tests.service.studies import SAMPLE, write_study

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("there is no chromium on the PATH, and SOMNOCAM_BROWSER is not set")
    with chromium() as running:
        yield running


@pytest.fixture
def new_page(browser):
    """Its pages fail a test on any script error, and on any request to another place."""
    contexts, faults = [], []

    def make(width=1366, height=768, **more):
        context = browser.new_context(viewport={"width": width, "height": height}, **more)
        context.on("weberror", lambda error: faults.append(error.error))
        context.on("request", lambda sent: "//127.0.0.1:" in sent.url or faults.append(sent.url))
        contexts.append(context)
        return context.new_page()

    yield make
    for context in contexts:
        context.close()
    assert faults == []


@pytest.fixture
def page(new_page):
    return new_page()


@pytest.fixture(scope="session")
def study(osa_night, tmp_path_factory):
    """The folder of the OSA sample's PSG and scoring, with their result in `study.somnocam`."""
    folder = shared_folder(tmp_path_factory) / "study"
    with FileLock(folder.with_suffix(".lock")):
        if not folder.exists():
            psg, scoring = write_study(folder, osa_night)
            somnocam.analyze(SAMPLE, folder / "study.somnocam", psg=psg, scoring=scoring)
    return folder
