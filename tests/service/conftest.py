import json

import pytest
from filelock import FileLock
from playwright.sync_api import expect

import somnocam
from somnocam.service.clip_cache import ClipCache
from tests.conftest import shared_folder
from tests.service.serving import CHROMIUM, chromium
from tests.service.studies import SAMPLE, write_study

expect.set_options(timeout=30_000)
_NEVER_PLAY = "HTMLMediaElement.prototype.play = () => new Promise(() => {})"


@pytest.fixture(scope="package")
def browser():
    """It ends with this folder's tests, because it keeps an event loop running in their thread."""
    if not CHROMIUM:
        pytest.skip("there is no chromium on the PATH, and SOMNOCAM_BROWSER is not set")
    with chromium() as running:
        yield running


@pytest.fixture(scope="session")
def clips_cut():
    return {}


@pytest.fixture
def _shared_clips(clips_cut, monkeypatch):
    """Cut each clip once for all the copies of a result. A review page fetches about eight."""
    get_clip = ClipCache.get

    def get_shared_clip(cache, recording, result, number, *, magnify):
        summary = json.loads((result / "summary.json").read_bytes())
        wherever_it_lies = summary["recording"] | {"sources": None}
        key = json.dumps([summary["provenance"]["identities"], wherever_it_lies, number, magnify])
        clip = clips_cut.get(key)
        if clip is None or clip.cancelled() or (clip.done() and clip.exception()):
            clip = clips_cut[key] = get_clip(cache, recording, result, number, magnify=magnify)
        return clip

    monkeypatch.setattr(ClipCache, "get", get_shared_clip)


@pytest.fixture
def new_page(request, browser, _shared_clips):
    """Its pages fail a test on any script error, and on any request to another place.

    A page shows the frame at its cursor, but plays only if asked, since that keeps a core busy.
    """
    assert request.node.get_closest_marker("slow"), "A test that needs a browser is marked slow."
    contexts = []
    faults = []

    def make(width=1366, height=768, *, plays_video=False, **more):
        context = browser.new_context(viewport={"width": width, "height": height}, **more)
        if not plays_video:
            context.add_init_script(_NEVER_PLAY)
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
