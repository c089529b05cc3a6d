"""The command, against a real RTSP server on the loopback."""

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
from typing import NamedTuple
from urllib.parse import quote

import numpy as np
import pytest

import somnocam
from somnocam.errors import CameraError
from somnocam.formats.cards.segments import find_recording
from somnocam.formats.live import connection
from somnocam.formats.live.address import PASSWORD_VARIABLE, read_address
from somnocam.formats.video.decode import decode_pictures
from somnocam.formats.video.packets import DecodeLog, demux_segments
from somnocam.formats.video.probe import packet_checksum
from somnocam.formats.video.segment_files import list_segments, segment_start
from somnocam.pipelines.record import run as recording
from somnocam.pipelines.record.schedule import Schedule
from somnocam.pipelines.record.settings import RecorderSettings
from somnocam.pipelines.record.status import StopFlag
from somnocam.results.recorder_folder import read_recorded_nights
from tests.cards import ffmpeg, gaps
from tests.commands import run
from tests.films import clock_pictures, time_shown, write_video
from tests.record.conftest import Notes
from tests.record.rtsp import (
    HOST,
    PASSWORD,
    USER,
    Cable,
    camera_url,
    free_port,
    start_recorder,
)

TYPED = f"{USER}:{PASSWORD}@"
OUTAGES = "cut", "stalled", "asleep", "killed"
CLOCK_LOOP_S = 60
SECRETS = [
    *(part.encode() for part in (PASSWORD, quote(PASSWORD, safe=""), PASSWORD[:5], PASSWORD[6:])),
    base64.b64encode(f"{USER}:{PASSWORD}".encode()).rstrip(b"="),
]


@pytest.fixture(scope="module")
def with_sound(minute):
    """A sleeper who breathes 15 times a minute, with a cheap camera's sound."""
    noise = "-f", "lavfi", "-i", "anoisesrc=r=8000:a=0.02", "-shortest"
    coding = "-c:v", "copy", "-c:a", "pcm_alaw"
    return ffmpeg("-i", minute, *noise, *coding, minute.with_name("with_sound.mkv"))


@pytest.fixture(scope="module")
def bed(server, with_sound):
    with server.playing(with_sound, "bed"):
        yield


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


class Recorder:
    """The command in a process of its own, behind a cable of its own."""

    def __init__(self, server, folder):
        self.folder = folder / "nights"
        self.cable = Cable(server)
        self.process = None

    @property
    def log(self):
        return self.folder.with_suffix(".log").read_text()

    def start(self, path, *options, login=f"{USER}@"):
        address = camera_url(self.cable.port, path, login)
        password = None if login == TYPED else PASSWORD
        self.process = start_recorder(address, self.folder, *options, password=password)
        self.await_new_segment()

    def await_new_segment(self):
        before = set(self.folder.glob("*/*.part"))
        wait_for(lambda: set(self.folder.glob("*/*.part")) - before)

    def end(self, ending):
        self.process.send_signal(ending)
        assert self.process.wait(200) == 0, self.log
        (self.night,) = read_recorded_nights(self.folder)
        self.result = somnocam.load(self.night.result)

    def close(self):
        self.cable.close()
        self.process.kill()
        self.process.wait()


class Outage(NamedTuple):
    start_s: float
    end_s: float


def suffer_every_outage(recorder):
    """Record one night through each of `OUTAGES`, and note when they were in Unix time."""
    recorder.outages = []

    @contextmanager
    def outage():
        start_s = time.time()
        yield
        recorder.outages.append(Outage(start_s, time.time()))
        recorder.await_new_segment()

    recorder.start("clock", "--for", "1h", login=TYPED)
    with outage():
        recorder.cable.cut(4)
    with outage():
        recorder.cable.stall(connection.STALL_S + 1.5)
    with outage():  # A laptop's connections do not outlast its sleep.
        recorder.process.send_signal(signal.SIGSTOP)
        recorder.cable.cut(3)
        recorder.process.send_signal(signal.SIGCONT)

    time.sleep(2)
    killed_s = time.time()
    recorder.process.kill()
    recorder.process.wait()
    assert not list(recorder.folder.rglob("summary.json"))
    time.sleep(1)
    recorder.start("clock", "--for", "1h")
    recorder.outages.append(Outage(killed_s, recorder.cable.connected_s[-1]))
    recorder.end(signal.SIGTERM)


def sleep_undisturbed(recorder):
    since, until = (datetime.now() + timedelta(hours=hours) for hours in (-1, 1))
    recorder.start("quick", "--nightly", f"{since:%H:%M}-{until:%H:%M}", "--trust-timestamps")
    wait_for(lambda: "set-up is good" in recorder.log and "Breathing," in recorder.log)
    wait_for(lambda: len(list(recorder.folder.glob("*/*.mkv"))) >= 3)
    recorder.end(signal.SIGINT)


@pytest.fixture(scope="module")
def recorded(server, with_sound, tmp_path_factory):
    """Return the recorder that has played a script. They mostly wait, so they run side by side."""
    tuning = {"bf": "0", "x264-params": "keyint=5:scenecut=0"}
    pictures = clock_pictures(np.arange(10 * CLOCK_LOOP_S) / 10)
    clock = write_video(tmp_path_factory.mktemp("clock") / "a.mp4", pictures, tuning=tuning)

    def play(script, folder):
        with closing(Recorder(server, folder)) as recorder:
            script(recorder)
        return recorder

    with (
        server.playing(clock, "clock"),
        server.playing(with_sound, "quick", speed=4),
        ThreadPoolExecutor() as pool,
    ):
        jobs = {
            script: pool.submit(play, script, tmp_path_factory.mktemp(script.__name__))
            for script in (suffer_every_outage, sleep_undisturbed)
        }
    return lambda script: jobs[script].result()


@pytest.mark.slow
@pytest.mark.parametrize("cause", OUTAGES)
def test_a_gap_has_its_true_length_and_no_segment_is_lost(recorded, cause):
    recorder = recorded(suffer_every_outage)
    found = gaps(recorder.result)
    said_s = re.findall(r"after a gap of (\d+) s", recorder.log)
    assert len(found) == len(said_s) == len(OUTAGES)
    number = OUTAGES.index(cause)
    start_s, end_s = found[number]
    outage = recorder.outages[number]
    night_start_s = segment_start(list_segments(recorder.night.video)[0]).timestamp()
    assert night_start_s + start_s == pytest.approx(outage.start_s, abs=2)
    assert end_s - start_s == pytest.approx(outage.end_s - outage.start_s, abs=2)
    assert int(said_s[number]) == pytest.approx(end_s - start_s, abs=1.5)


@pytest.mark.slow
def test_every_picture_keeps_the_time_at_which_it_was_sent(recorded):
    recording = find_recording([recorded(suffer_every_outage).night.video])
    packets = demux_segments(recording.segments, DecodeLog())
    errors_s = [
        time_s - time_shown(picture[0])
        for time_s, picture in decode_pictures(packets, 5, DecodeLog())
    ]
    assert np.ptp(np.unwrap(errors_s, period=CLOCK_LOOP_S)) < 0.5


@pytest.mark.slow
def test_the_terminal_gives_the_state_and_the_advice_and_the_morning_its_pages(recorded):
    recorder = recorded(sleep_undisturbed)
    for line in ("Breathing, 15 a minute", "set-up is good", "The trends are in"):
        assert line in recorder.log
    assert "Camera lost" in recorded(suffer_every_outage).log
    assert (recorder.folder / "trends.html").exists()
    assert (recorder.night.result / "report.html").exists()
    assert recorder.result.summary["snoring"]["heard_s"] > 60
    assert not gaps(recorder.result)


@pytest.mark.slow
@pytest.mark.parametrize("script", [suffer_every_outage, sleep_undisturbed])
def test_the_password_is_in_nothing_that_a_night_leaves(recorded, script):
    assert_secret(*everything_in(recorded(script).folder.parent))


def checksums_of(source):
    packets = demux_segments(find_recording([source]).segments, DecodeLog())
    frames = [(frame.time_s, packet_checksum(frame.data)) for frame in packets]
    return zip(*frames, strict=True)


@pytest.mark.slow
def test_a_whole_night_gives_what_analyze_gives_for_its_segments(
    server, excerpt, tmp_path, monkeypatch
):
    monkeypatch.setenv("WAKEPY_FAKE_SUCCESS", "1")
    folder = tmp_path / "nights"
    address = read_address(camera_url(server.port, "night"), PASSWORD)
    settings = RecorderSettings(address, folder, Schedule(), trusts_timestamps=True)
    stop = StopFlag()
    with server.playing(excerpt, "night", speed=40), ThreadPoolExecutor() as pool:
        job = pool.submit(recording.record_nights, settings, Notes(), stop)
        try:
            wait_for(lambda: job.done() or len(list(folder.glob("*/*.mkv"))) >= 7)
        finally:
            stop.is_set = True
        job.result()
    (night,) = read_recorded_nights(folder)
    live = somnocam.load(night.result)
    again = somnocam.load(somnocam.analyze(night.video, tmp_path / "again").path)
    assert (live.events, live.summary) == (again.events, again.summary)
    assert again.summary["breathing"]["rate_bpm"]
    assert not gaps(again)

    # The segments hold the very frames that were sent, at their pace, and so the same events.
    times_s, stored = checksums_of(night.video)
    _, sent = checksums_of(excerpt)
    looped = sent * (2 + len(stored) // len(sent))
    assert any(looped[first : first + len(stored)] == stored for first in range(len(sent)))
    first_step_s, *steps_s = np.diff(times_s)
    # FFmpeg may give a connection's first frame no PTS. The recorder then puts it 0.04 s earlier.
    assert round(first_step_s, 2) in (0.04, 0.1)
    assert steps_s == pytest.approx([0.1] * len(steps_s), abs=0.002)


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
@pytest.mark.slow
@pytest.mark.usefixtures("bed")
def test_each_failure_at_the_start_has_its_message_without_the_password(
    server, silent, tmp_path, capfd, monkeypatch, arguments, cause
):
    if cause == "cannot be reached":
        monkeypatch.setattr(connection, "STALL_S", 0.5)
    ports = SimpleNamespace(port=server.port, silent=silent)
    result = run("record", "-o", tmp_path, *arguments(ports))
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


@pytest.mark.slow
@pytest.mark.usefixtures("bed")
def test_a_recording_ends_after_its_length_and_starts_no_program_with_the_password(
    server, tmp_path, monkeypatch
):
    """On a Mac, a program keeps the computer awake, and inherits the environment."""
    started = []
    popen = subprocess.Popen.__init__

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
    result = run("record", camera_url(server.port, "bed"), "-o", tmp_path, "--for", "6s")
    assert result.exit_code == 0
    assert_secret(*started, result.output.encode(), *everything_in(tmp_path))
    (night,) = read_recorded_nights(tmp_path)
    duration_s = somnocam.load(night.result).summary["recording"]["duration_s"]
    assert 2 < duration_s < 7  # It may wait up to 3 s for the first keyframe.
