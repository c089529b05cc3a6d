"""The command, against a real RTSP server on the loopback.

These take real time, and mostly wait. So all the scenes are played at once, and then looked at.
"""

import base64
import os
import re
import signal
import socket
import subprocess
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from datetime import datetime, timedelta
from types import SimpleNamespace
from urllib.parse import quote

import numpy as np
import pytest

import somnocam
from somnocam.errors import CameraError
from somnocam.formats.cards.segments import find_recording
from somnocam.formats.live import connection
from somnocam.formats.live.address import PASSWORD_VARIABLE, read_address
from somnocam.formats.live.segmenter import SEGMENT_S
from somnocam.formats.video.decode import decode_pictures
from somnocam.formats.video.packets import DecodeLog, demux_segments
from somnocam.pipelines.record import run as recording
from somnocam.results.recorder_folder import read_recorded_nights
from tests.cards import ffmpeg, gaps
from tests.commands import run
from tests.conftest import ROOT
from tests.films import clock_pictures, time_shown, write_video
from tests.record.rtsp import (
    HOST,
    PASSWORD,
    USER,
    Cable,
    camera_url,
    free_port,
    mediamtx,
    rtsp_server,
    start_recorder,
)
from tests.test_package import imports

TYPED = f"{USER}:{PASSWORD}@"
SECRETS = [
    *(part.encode() for part in (PASSWORD, quote(PASSWORD, safe=""), PASSWORD[:5], PASSWORD[6:])),
    base64.b64encode(f"{USER}:{PASSWORD}".encode()).rstrip(b"="),
]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    if not mediamtx():
        pytest.skip("there is no RTSP server: run `make .venv/mediamtx`")
    with rtsp_server(tmp_path_factory.mktemp("server")) as running:
        yield running


@pytest.fixture(scope="module")
def bed(server, minute):
    """A sleeper who breathes 15 times a minute, with a cheap camera's sound."""
    noise = "-f", "lavfi", "-i", "anoisesrc=r=8000:a=0.02", "-shortest"
    video = ffmpeg(
        "-i", minute, *noise, "-c:v", "copy", "-c:a", "pcm_alaw", minute.with_name("a.mkv")
    )
    with server.playing(video, "bed"):
        yield camera_url(server.port, "bed")


def assert_secret(*outputs):
    assert any(outputs)
    for output in outputs:
        assert not [secret for secret in SECRETS if secret in output]


def everything_in(folder):
    """The name and the content of every file."""
    return [os.fsencode(p) + (p.read_bytes() if p.is_file() else b"") for p in folder.rglob("*")]


def wait_for(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


class Scene:
    """A recorder, behind a cable of its own."""

    def __init__(self, server, folder):
        self.folder, self.cable, self.process = folder / "nights", Cable(server), None

    @property
    def log(self):
        return self.folder.with_suffix(".log").read_text()

    def start(self, path, *options, login=f"{USER}@"):
        address, password = (
            camera_url(self.cable.port, path, login),
            None if login == TYPED else PASSWORD,
        )
        self.process = start_recorder(address, self.folder, *options, password=password)
        self.await_pictures()

    def await_pictures(self):
        """Wait until a new segment is being written."""
        before = set(self.folder.glob("*/*.part"))
        wait_for(lambda: set(self.folder.glob("*/*.part")) - before)

    def close(self):
        self.cable.close()
        self.process.kill()
        self.process.wait()

    def end(self, ending=None):
        if ending:
            self.process.send_signal(ending)
        assert self.process.wait(200) == 0, self.log
        (self.night,) = read_recorded_nights(self.folder)
        self.result = somnocam.load(self.night.result)


def cut(scene):
    scene.start("clock", login=TYPED)
    time.sleep(5)
    scene.cable.cut(20)
    scene.await_pictures()
    scene.end(signal.SIGINT)
    return 20


def stalled(scene):
    scene.start("clock")
    time.sleep(5)
    scene.cable.stall(20)
    scene.await_pictures()
    scene.end(signal.SIGTERM)
    return 20


def killed(scene):
    scene.start("clock", "--for", "1h")
    scene.await_pictures()
    time.sleep(8)
    scene.process.kill()
    killed_s = time.time()
    scene.process.wait()
    assert not list(scene.folder.rglob("summary.json"))
    time.sleep(10)
    scene.start("clock", "--for", "1h")
    scene.end(signal.SIGINT)
    return scene.cable.connected_s[1] - killed_s


def asleep(scene):
    """A laptop's connections do not outlast its sleep."""
    scene.start("clock")
    time.sleep(5)
    scene.process.send_signal(signal.SIGSTOP)
    scene.cable.cut(15)
    scene.process.send_signal(signal.SIGCONT)
    scene.await_pictures()
    scene.end(signal.SIGINT)
    return 15


def undisturbed(scene):
    since, until = (datetime.now() + timedelta(seconds=seconds) for seconds in (-60, 80))
    scene.start("bed", "--nightly", f"{since:%H:%M:%S}-{until:%H:%M:%S}")
    wait_for(lambda: "The next night" in scene.log)
    scene.end(signal.SIGINT)


def briefly(scene):
    scene.start("bed", "--for", "25s")
    scene.end()


SCENES = cut, stalled, killed, asleep, undisturbed, briefly


@pytest.fixture(scope="module")
def played(server, bed, tmp_path_factory):
    folders = {each: tmp_path_factory.mktemp(each.__name__) for each in SCENES}
    tuning = {"bf": "0", "x264-params": "keyint=5:scenecut=0"}
    pictures = clock_pictures(np.arange(4000) / 10)
    clock = write_video(tmp_path_factory.mktemp("clock") / "a.mp4", pictures, tuning=tuning)

    def play(script):
        time.sleep(
            4 * SCENES.index(script) if script is not undisturbed else 0
        )  # so that few start at once
        with closing(Scene(server, folders[script])) as scene:
            scene.gap_s = script(scene)
        return scene

    with server.playing(clock, "clock"), ThreadPoolExecutor(len(SCENES)) as pool:
        scenes = {script: pool.submit(play, script) for script in SCENES}
        pool.shutdown()
    return lambda script: scenes[script].result()


@pytest.mark.slow
@pytest.mark.parametrize("script", [cut, stalled, killed, asleep])
def test_a_gap_has_its_true_length_and_no_segment_is_lost(played, script):
    scene = played(script)
    ((start_s, end_s),) = gaps(scene.result)
    assert end_s - start_s == pytest.approx(scene.gap_s, abs=2)
    assert start_s > (SEGMENT_S + 7 if script is killed else 7)
    # Each picture spells the time at which it was sent.
    packets = demux_segments(find_recording([scene.night.video]).segments, DecodeLog())
    errors_s = [
        time_s - time_shown(picture[0])
        for time_s, picture in decode_pictures(packets, 5, DecodeLog())
    ]
    assert np.ptp(errors_s) < 0.5
    (said_s,) = re.findall(r"after a gap of (\d+) s", scene.log)
    assert int(said_s) == pytest.approx(end_s - start_s, abs=1.5)


@pytest.mark.slow
def test_the_terminal_gives_the_state_and_the_advice_and_the_morning_its_pages(played):
    scene = played(undisturbed)
    for line in ("Breathing, 15 a minute", "set-up is good", "The trends are in"):
        assert line in scene.log
    assert "Camera lost" in played(cut).log
    assert (scene.folder / "trends.html").exists()
    assert (scene.night.result / "report.html").exists()
    assert scene.result.summary["snoring"]["heard_s"] > 60
    assert not gaps(scene.result)


@pytest.mark.slow
def test_a_recording_ends_by_itself_after_its_length(played):
    night = played(briefly).result
    assert night.summary["recording"]["duration_s"] == pytest.approx(23, abs=4)


@pytest.mark.slow
@pytest.mark.parametrize("script", SCENES)
def test_the_password_is_in_nothing_that_a_night_leaves(played, script):
    assert_secret(*everything_in(played(script).folder.parent))


@pytest.mark.slow
def test_a_whole_night_gives_what_analyze_gives_for_its_segments(server, tmp_path, osa_night):
    scene = Scene(server, tmp_path)
    sample = ROOT / "sample_videos/simulated_osa.mp4"
    with closing(scene), server.playing(sample, "night", speed=40):
        scene.start("night", "--trust-timestamps")
        wait_for(lambda: len(list(scene.folder.glob("*/*.mkv"))) > 26 * 60 / SEGMENT_S)
        scene.end(signal.SIGINT)
    again = somnocam.load(somnocam.analyze(scene.night.video, tmp_path / "again").path)
    assert (scene.result.events, scene.result.summary) == (again.events, again.summary)
    assert not gaps(again)
    rates = [night.summary["respiratory"]["events_per_hour"] for night in (again, osa_night)]
    assert rates[0] == pytest.approx(rates[1], rel=0.2)


@pytest.fixture
def silent():
    """A port that accepts connections, and never answers."""
    with socket.create_server((HOST, 0)) as listener:
        yield listener.getsockname()[1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (
            lambda at: [camera_url(at.port, "bed", f"{USER}:{PASSWORD}x@")],
            "refused the user name or",
        ),
        (lambda at: [camera_url(at.port, "bed", f"x{TYPED}")], "refused the user name or"),
        (lambda at: [camera_url(at.port, f"bed?pw={quote(PASSWORD)}", "")], "asks for a user name"),
        (lambda at: [camera_url(at.port, "sofa", TYPED)], "no stream at that path"),
        (lambda at: [camera_url(free_port(), "bed", TYPED)], "cannot be reached"),
        (lambda at: [camera_url(at.silent, "bed", TYPED)], "cannot be reached"),
        (
            lambda at: [camera_url(at.port, "bed", TYPED).replace("rtsp", "http")],
            "not a camera's RTSP",
        ),
        (lambda at: camera_url(at.port, "bed", TYPED).replace("#", " ").split(), "in quotes"),
        (lambda at: ["x", "--workers", camera_url(at.port, "bed", TYPED)], "Invalid value"),
        (
            lambda at: [camera_url(at.port, "bed", TYPED), "--for", camera_url(at.port, "", TYPED)],
            "--for cannot",
        ),
        (lambda at: [camera_url(at.port, "bed", TYPED), "-o", __file__], "is a file"),
    ],
)
@pytest.mark.usefixtures("bed")
def test_each_failure_at_the_start_has_its_message_without_the_password(
    server, silent, tmp_path, capfd, arguments, cause
):
    result = run(
        "record", "-o", tmp_path, *arguments(SimpleNamespace(port=server.port, silent=silent))
    )
    assert result.exit_code == 2
    assert cause in result.stderr
    assert_secret(result.output.encode(), capfd.readouterr().err.encode(), *everything_in(tmp_path))
    assert not read_recorded_nights(tmp_path)


def test_no_traceback_could_show_the_password(tmp_path):
    with pytest.raises(CameraError) as caught:
        connection.connect_camera(read_address(camera_url(free_port(), "bed", TYPED)), tmp_path)
    assert caught.value.__context__ is None
    assert_secret("".join(traceback.format_exception(caught.value)).encode())


def test_no_other_command_repeats_the_password(tmp_path):
    result = run("analyze", camera_url(554, "bed", TYPED), "-o", tmp_path / "out")
    assert result.exit_code == 2
    assert_secret(result.output.encode())


@pytest.mark.usefixtures("bed")
def test_no_program_is_started_with_the_password(server, tmp_path, monkeypatch):
    """On a Mac, a program keeps the computer awake, and inherits the environment."""
    started, popen = [], subprocess.Popen.__init__

    def noted(self, *arguments, **options):
        started.append(repr((arguments, options)).encode())
        popen(self, *arguments, **options)

    @contextmanager
    def running(**_):
        started.append(repr(dict(os.environ)).encode())
        yield SimpleNamespace(active=True)

    monkeypatch.setattr(subprocess.Popen, "__init__", noted)
    monkeypatch.setattr(recording.keep, "running", running)
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    result = run("record", camera_url(server.port, "bed"), "-o", tmp_path, "--for", "7s")
    assert result.exit_code == 0
    assert_secret(*started, result.output.encode())


def test_the_service_has_no_way_to_reach_a_camera():
    names = imports("somnocam.service") | imports("somnocam.pipelines.analyze")
    harmless = "somnocam.results.recorder_folder", "somnocam.formats.video.segment_files"
    names = names.union(*map(imports, harmless))
    live = {name for name in names if "formats.live" in name or "pipelines.record" in name}
    assert all(name.startswith(harmless) for name in live)
