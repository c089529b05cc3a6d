import csv
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import datetime

import openpyxl
import pytest

import somnocam
from somnocam import InputError
from somnocam.core.settings import NightSettings
from somnocam.formats.manifest import read_nights
from somnocam.pipelines.batch.planning import FolderPlanner
from somnocam.pipelines.batch.pools import run_on_processes
from somnocam.pipelines.batch.run import run_batch
from somnocam.results.card_history import CardHistory
from tests.cards import put
from tests.commands import run
from tests.films import breathing_pictures, write_video

RATES_BPM = {"a": 12, "b": 15, "c": 18, "d": 21}


@pytest.fixture(scope="module")
def videos(tmp_path_factory):
    folder = tmp_path_factory.mktemp("videos")
    for name, rate_bpm in RATES_BPM.items():
        write_video(folder / f"{name}.mp4", breathing_pictures(40, rate_bpm))
    return folder


def cohort(folder):
    with (folder / "cohort.csv").open(encoding="utf-8-sig") as file:
        return {row["id"]: row for row in csv.DictReader(file)}


@pytest.mark.usefixtures("quickly")
def test_a_batch_carries_on_past_a_bad_night_and_does_only_what_is_left(videos, tmp_path):
    manifest = tmp_path / "nights.csv"
    out = tmp_path / "out"
    manifest.write_text(f"Video;ID;AHI\n{videos}/a.mp4;=1+1;3,5\nlate.mp4;../b;\n")
    assert run("batch", manifest, "-o", out).exit_code == 1
    good = cohort(out)["'=1+1"]
    bad = cohort(out)["../b"]
    assert (good["status"], good["ahi"], good["osa_status"]) == ("done", "3.5", "insufficient_data")
    assert somnocam.load(out / good["result"]).summary["breathing"]["rate_bpm"] == pytest.approx(
        12, abs=1
    )
    assert (bad["status"], bad["result"], "no such file" in bad["reason"]) == ("failed", "", True)

    (tmp_path / "late.mp4").write_bytes((videos / "b.mp4").read_bytes())
    result = run("batch", manifest, "-o", out)
    assert (result.exit_code, "1 analysed, 1 already done" in result.stdout) == (0, True)
    assert cohort(out)["'=1+1"] == good
    assert len(list(out.glob("*.somnocam"))) == 2

    (tmp_path / "late.mp4").write_bytes((videos / "d.mp4").read_bytes())
    assert "1 analysed, 1 already done" in run("batch", manifest, "-o", out).stdout
    assert float(cohort(out)["../b"]["breathing_rate_bpm"]) == pytest.approx(21, abs=1)


def test_in_a_folder_each_video_and_each_subfolder_is_a_night(tmp_path):
    for name in ("a.mp4", "b/23/10.mp4", "notes/x.txt", ".hidden.mp4", "a.jpg", "a.somnocam/x.mp4"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    plan = FolderPlanner(tmp_path, NightSettings(), CardHistory(tmp_path), None, print).plan()
    assert [(entry.id, entry.video.name) for entry in plan.entries] == [("a", "a.mp4"), ("b", "b")]


def test_a_spreadsheet_reads_as_its_csv_does(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the study"])
    sheet = book.create_sheet()
    for row in (
        ["Cohort"],
        [],
        ["ID", "Video", "PSG file", "AHI", "Start"],
        [7, "x\\a.mp4", "a.edf", 12.5, datetime(2026, 1, 31, 23, 10)],
    ):
        sheet.append(row)
    sheet["A4"].number_format = "000"
    book.save(tmp_path / "a.xlsx")
    (tmp_path / "a.csv").write_text(
        "id,video,psg,ahi,start\n007,x/a.mp4,a.edf,12.5,2026-01-31T23:10\n"
    )
    assert read_nights(tmp_path / "a.xlsx") == read_nights(tmp_path / "a.csv")
    assert read_nights(tmp_path / "a.csv")[0][0].psg == tmp_path / "a.edf"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("video,id\na.mp4,x\nb.mp4,X", "id of its own"),
        ("video,id\n,x", "line 2: video is empty"),
        ("video,ahi\na.mp4,severe", "line 2: ahi is 'severe'"),
        ("video,start\na.mp4,01/02/2026 23:10", "year first"),
        ("video,bed\na.mp4,left", "line 2: The bed"),
        ("video\n", "no nights"),
    ],
)
def test_an_unclear_manifest_is_refused_before_any_work(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_nights(tmp_path / "a.csv")


def test_a_start_may_be_written_as_in_a_cameras_file_name(tmp_path):
    (tmp_path / "a.csv").write_text("video,start\na.mp4,20260131_231005\n")
    (entry,), _ = read_nights(tmp_path / "a.csv")
    assert entry.start == datetime(2026, 1, 31, 23, 10, 5)


def test_a_users_own_cohort_table_is_not_overwritten(videos, tmp_path):
    (tmp_path / "cohort.csv").write_text("video\na.mp4\n")
    assert run("batch", tmp_path / "cohort.csv", "-o", tmp_path).exit_code == 2
    assert (tmp_path / "cohort.csv").read_text() == "video\na.mp4\n"


@pytest.mark.usefixtures("quickly")
def test_any_setting_reaches_every_night_and_a_change_of_it_redoes_them(videos, tmp_path):
    manifest = tmp_path / "nights.csv"
    manifest.write_text(f"video\n{videos}/a.mp4\n{videos}/b.mp4\n")
    run_batch(manifest, tmp_path / "out", NightSettings())
    for status in ("done", "skipped"):
        outcomes = run_batch(manifest, tmp_path / "out", NightSettings(stills=True)).outcomes
        assert [outcome.status for outcome in outcomes] == [status, status]
        assert all(NightSettings.of(outcome.summary).stills for outcome in outcomes)


@pytest.mark.slow
def test_a_night_from_a_card_is_analysed_in_a_process_of_its_own(videos, tmp_path):
    put(tmp_path / "card/recordings/2026-01-31/22/bed/10.00.mp4", (videos / "b.mp4").read_bytes())
    (outcome,) = somnocam.batch(tmp_path / "card", tmp_path / "out").outcomes
    assert outcome.summary["recording"]["start"] == "2026-01-31T22:10:00+00:00"
    assert outcome.summary["breathing"]["rate_bpm"] == pytest.approx(15, abs=1)
    assert "times_in_utc" in [warning["code"] for warning in outcome.summary["warnings"]]


@pytest.mark.slow
def test_a_local_worker_that_dies_is_tried_again_and_takes_no_other_job_along(tmp_path):
    marker = repr(str(tmp_path / "tried"))
    dies_once = f"import os\nif not os.path.exists({marker}): os.mkdir({marker}); os._exit(1)"
    jobs = [f"exec({dies_once!r}) or 'again'", "__import__('os')._exit(1)", "'fine'"]
    assert dict(run_on_processes(eval, jobs, 2)) == {0: "again", 1: None, 2: "fine"}


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_still_gives_every_night(videos, tmp_path):
    import distributed

    with ExitStack() as stack:

        def start(*arguments):
            command = [
                sys.executable,
                "-m",
                "dask",
                *arguments,
                "--host",
                "127.0.0.1",
                "--no-dashboard",
            ]
            command += ["--scheduler-file", tmp_path / "scheduler.json"]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path))
            stack.callback(process.kill)

        start("scheduler", "--port", "0", "--dashboard-address", "127.0.0.1:0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny", "--dashboard-address", "127.0.0.1:0")
        client = stack.enter_context(
            distributed.Client(scheduler_file=str(tmp_path / "scheduler.json"), timeout=60)
        )
        client.wait_for_workers(2, timeout=60)
        processes = client.run(os.getpid)

        arguments = "batch", videos, "-o", tmp_path / "out", "--scheduler", client.scheduler.address
        batch = stack.enter_context(ThreadPoolExecutor()).submit(run, *arguments)
        busy = []
        while not busy:
            assert not batch.done(), batch.result().output
            time.sleep(0.05)
            busy = [worker for worker, tasks in client.processing().items() if tasks]
        os.kill(processes[busy[0]], signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
        assert batch.result(timeout=180).exit_code == 0
        assert len(client.nthreads()) == 1

    for name in RATES_BPM:
        on_cluster = somnocam.load(tmp_path / f"out/{name}.somnocam")
        here = somnocam.analyze(videos / f"{name}.mp4")
        assert (on_cluster.summary, on_cluster.epochs) == (here.summary, here.epochs)
    assert {row["status"] for row in cohort(tmp_path / "out").values()} == {"done"}


def test_what_pasting_leaves_in_a_manifest_changes_nothing(tmp_path):
    (tmp_path / "a.csv").write_text("video,start\né 1.mp4,2026-01-31 23:10\n", encoding="utf-8")
    pasted = "```\nvideo,start\né\xa01.mp4\u200b,31/01/2026 23:10\nTotal,\n```\n"
    (tmp_path / "b.csv").write_bytes(b"Cohort \xe9\n" + pasted.encode())
    assert read_nights(tmp_path / "b.csv") == read_nights(tmp_path / "a.csv")


@pytest.mark.usefixtures("quickly")
def test_a_new_way_of_finding_breathing_redoes_a_night_unless_its_video_is_gone(videos, tmp_path):
    video = tmp_path / "a.mp4"
    manifest = tmp_path / "nights.csv"
    out = tmp_path / "out"
    video.write_bytes((videos / "a.mp4").read_bytes())
    manifest.write_text("video\na.mp4\n")

    def as_of_an_earlier_release():
        (path,) = out.glob("*.somnocam/summary.json")
        summary = json.loads(path.read_text())
        summary["provenance"]["models"]["tiles"] = {"name": "tiles", "sha256": "368ddd2c"}
        path.write_text(json.dumps(summary))

    run("batch", manifest, "-o", out)
    as_of_an_earlier_release()
    assert "1 analysed" in run("batch", manifest, "-o", out).stdout
    as_of_an_earlier_release()
    video.unlink()
    assert "1 already done" in run("batch", manifest, "-o", out).stdout
