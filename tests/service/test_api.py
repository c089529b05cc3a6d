"""The API of a real server on loopback: uploads, jobs, reviews, and crashes."""

import csv
import io
import shutil
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import pytest

import somnocam
from somnocam.service.recordings import OWN_FOLDER, RecordingService
from somnocam.storage.cache import cache_folder
from tests import films
from tests.commands import run
from tests.service.api_calls import act, declare, ended, upload
from tests.service.quick import QuickServer, jobs_held
from tests.service.serving import Server
from tests.sleepers import breathing, write_edf


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with QuickServer(tmp_path_factory.mktemp("served"), "A", "B") as running:
        yield running


@pytest.fixture
def path(server, osa_night, request):
    """Of a result that the command line might have written."""
    shutil.copytree(osa_night.path, server.folder / f"lab/{request.node.name}.somnocam")
    return server.path_of(f"lab/{request.node.name}")


def keys(client, path):
    items = client.get(f"{path}/review").json()["items"]
    return [item["key"] for item in items if item["family"] == "respiratory"]


def test_a_folder_of_segments_is_uploaded_analysed_and_deleted_without_trace(server, tmp_path):
    night = films.segmented_night(tmp_path)
    # The padding makes it a recording that no other test has put into the cache.
    files = {f"Nacht ü/{path.name}": path.read_bytes() + bytes(4) for path in night.iterdir()}
    path = upload(server, files | {"Nacht ü/notes.txt": b""})
    recording = ended(server, path)
    assert (recording["name"], recording["start"]) == ("Nacht ü", "2026-01-31T23:10:00")
    assert (recording["duration_s"], recording["verdict"]["tone"]) == (70, "none")
    assert recording["unused"] == "These files were not used: Nacht ü/notes.txt."
    assert server.owner.get(f"{path}/clips/1").content[4:8] == b"ftyp"
    act(
        server.owner, path, "add", onset_s=1, duration_s=5, type="note", note="x"
    ).raise_for_status()
    inputs = server.owner.get(f"{path}/result").json()["summary"]["provenance"]["inputs"]
    (stills,) = cache_folder().glob(f"night-{inputs}*")
    assert len(list(server.folder.rglob(recording["id"]))) == 2
    assert server.owner.delete(path).status_code == 204
    assert not [*server.folder.rglob(recording["id"]), *server.folder.glob("Nacht*")]
    assert (stills.exists(), server.owner.get(path).status_code) == (False, 404)


def test_an_edf_among_the_uploads_is_the_psg(server, clip, tmp_path):
    edf = write_edf(tmp_path / "psg.edf", Thorax=breathing(100)).read_bytes()
    path = upload(server, {"lab.mp4": clip.read_bytes(), "psg.edf": edf}, options={"offset": 30})
    assert ended(server, path)["options"]["offset"] == 30
    assert len(server.owner.get(f"{path}/signals/Thorax").content) == 4 * 5 * 40


def test_deleting_spares_a_video_that_was_not_uploaded_even_inside_the_result(server, clip):
    folder = server.folder / "own"
    folder.mkdir()
    video = shutil.copy(clip, folder / "own.mp4")
    somnocam.analyze(video, folder)
    server.owner.delete(server.path_of("own")).raise_for_status()
    assert list(folder.iterdir()) == [video]


def test_what_is_not_a_video_fails_with_its_reason_and_can_be_tried_again(server):
    path = upload(server, {"letter.mp4": b"not a video" * 99})
    assert ended(server, path)["reason"].startswith("letter.mp4: not a video")
    asked_before = server.owner.get(path).json()["added"]
    assert server.owner.post(f"{path}/analysis").json()["added"] > asked_before
    assert ended(server, path)["state"] == "failed"


def test_a_dropped_connection_keeps_what_arrived(server, clip):
    content = clip.read_bytes()
    path = declare(server, {"dropped.mp4": content})
    with socket.create_connection(("127.0.0.1", server.port)) as line:
        head = f"PUT /api/v1{path}/upload/0?token={server.tokens['owner']} HTTP/1.1\r\n"
        line.sendall(f"{head}Host: localhost\r\nContent-Length: {len(content)}\r\n\r\n".encode())
        line.sendall(content[:5000])
        server.wait(path, lambda _: list(server.folder.rglob("dropped.mp4")))
    server.wait(f"{path}/upload", lambda upload: upload["files"][0]["received"] == 5000)
    assert declare(server, {"dropped.mp4": content}) == path
    assert server.owner.put(f"{path}/upload/0?offset=5001", content=b"x").status_code == 409
    server.owner.put(f"{path}/upload/0?offset=4000", content=content[4000:]).raise_for_status()
    assert next(server.folder.rglob("dropped.mp4")).read_bytes() == content
    assert ended(server, path)["state"] == "done"


def test_an_analysis_shows_progress_and_can_be_cancelled(server, tmp_path):
    pictures = films.breathing_pictures(70, rate_bpm=17, fps=5)  # progress comes once a minute
    video = films.write_video(tmp_path / "long.mp4", pictures, tuning={"g": "25"})
    with jobs_held(midway=True):
        path = upload(server, {"long.mp4": video.read_bytes()})
        shown = server.wait(
            path, lambda each: each["has_result"] or (each["step"] or {}).get("share")
        )
        assert shown["state"] == "running"
        assert server.owner.delete(path).status_code == 409
        server.owner.delete(f"{path}/analysis").raise_for_status()
        recording = ended(server, path)
    assert (recording["state"], recording["has_result"]) == ("cancelled", False)


def test_analysing_again_keeps_the_reviews(server, clip):
    somnocam.analyze(clip, server.folder / "again.somnocam")
    path = server.path_of("again")
    annotator = server.clients["A"]
    mark = act(annotator, path, "add", onset_s=9, duration_s=12, type="hypopnea").json()["item"]
    server.owner.post(f"{path}/analysis", json={"start": "2026-03-01T22:00:00"}).raise_for_status()
    assert ended(server, path)["start"] == "2026-03-01T22:00:00"
    assert annotator.get(f"{path}/review").json()["items"] == [mark]


def test_a_part_of_a_file_stays_that_part_when_it_is_analysed_again(server, clip, tmp_path):
    video = tmp_path / "20260131_231000.mp4"
    video.write_bytes(clip.read_bytes())
    somnocam.analyze(video, server.folder / "part.somnocam", since="23:10:10", until="23:10:30")
    path = server.path_of("part")
    for options, start in (({}, "23:10:10"), *2 * [({"start": "2026-01-31T22:00"}, "22:00:10")]):
        server.owner.post(f"{path}/analysis", json=options).raise_for_status()
        again = ended(server, path)
        assert (again["state"], again["start"][11:], again["duration_s"]) == ("done", start, 20)


def test_a_recording_stays_listed_while_its_result_is_replaced(clip, tmp_path):
    night = somnocam.analyze(clip, tmp_path / "again.somnocam")
    (tmp_path / OWN_FOLDER).mkdir()
    recordings = RecordingService(tmp_path, workers=1, scheduler=None, models=[])
    (recording,) = recordings.all("A")
    recordings.analyse(recording.id, "A", None)
    (night.path / "summary.json").unlink()
    assert [(each.name, each.state) for each in recordings.all("A")] == [("again", "queued")]
    recordings.database.close()


def test_a_review_changes_the_index_and_the_report_but_no_file_of_the_detector(
    server, path, request
):
    folder = server.folder / f"lab/{request.node.name}.somnocam"
    annotator = server.clients["A"]
    before = {file: file.read_bytes() for file in folder.iterdir() if file.name != "report.html"}
    rejected = keys(annotator, path)[:-9]
    for key in rejected:
        rate = act(annotator, path, "reject", key=key).json()["totals"]["events_per_hour"]
    recording = annotator.get(path).json()
    assert recording["reviewed_events_per_hour"] == rate < 0.6 * recording["events_per_hour"]
    row = f"<td><b>{rate}</b></td><td>{recording['events_per_hour']}</td>"
    assert row in annotator.get(f"{path}/review/report.html").text
    assert row in (folder / "report.html").read_text("utf-8")
    assert {file: file.read_bytes() for file in before} == before
    log = annotator.get(f"{path}/review/log").json()
    assert [(line["who"], line["op"], line["at"][:2]) for line in log] == [
        ("A", "reject", "20")
    ] * len(rejected)


def test_annotators_are_blind_until_both_have_finished(server, path):
    first = server.clients["A"]
    second = server.clients["B"]
    key = keys(first, path)[0]
    act(first, path, "reject", key=key, note="SECRET")
    act(second, path, "accept", key=key)
    act(first, path, "finish")
    for client in (second, server.owner):
        for part in ("", "/review", "/review/log", "/review/events.csv", "/result"):
            text = client.get(path + part).text
            assert "SECRET" not in text
            assert "rejected" not in text
        for part in ("/agreement", "/review/events.csv?settled=1", "/review/report.html?settled=1"):
            assert client.get(path + part).status_code == 403
    act(second, path, "finish")
    (difference,) = second.get(f"{path}/agreement").json()["differences"]
    assert difference["versions"]["A"]["note"] == "SECRET"
    assert second.get(f"{path}/review/events.csv?settled=1").status_code == 409
    server.owner.post(f"{path}/agreement/settlements", json={"key": key, "choice": "A"})
    assert ",rejected,SECRET,A and B," in second.get(f"{path}/review/events.csv?settled=1").text
    for client in (first, second, server.owner):
        assert ",rejected,SECRET,A and B," in client.get(f"{path}/review/events.csv").text
    assert ",accepted,,B," in second.get(f"{path}/review/events.csv?own=true").text


def test_a_download_has_the_entered_code_and_date_unless_it_is_anonymous(server, path, request):
    server.owner.put(f"{path}/label", json={"patient": "P-9", "date": "2026-03-04"})
    for route in ("review/events.csv", "export/csv", "export/elan"):
        named = server.owner.get(f"{path}/{route}")
        for text in (named.text, named.headers["content-disposition"]):
            assert "P-9" in text
            assert "2026-03-04" in text
        anonymous = server.owner.get(f"{path}/{route}?anonymous=true")
        text = anonymous.text + anonymous.headers["content-disposition"]
        for telling in ("P-9", "2026-03-04", request.node.name, "simulated"):
            assert telling not in text


def test_notes_and_names_stay_text_in_a_download(server, osa_night):
    name = '=a";\r\nb'
    shutil.copytree(osa_night.path, server.folder / name)
    path = server.path_of(name)
    notes = ["=1+1", "@SUM(A1)", " -2", 'two\r\nlines, "ü"']
    for key, note in zip(keys(server.owner, path), notes, strict=False):
        act(server.owner, path, "edit", key=key, note=note).raise_for_status()
    answer = server.owner.get(f"{path}/review/events.csv")
    rows = csv.DictReader(io.StringIO(answer.content.decode("utf-8-sig"), newline=""))
    assert [row["note"] for row in rows if row["note"]] == [*(f"'{n}" for n in notes[:3]), notes[3]]
    assert answer.headers["content-disposition"].endswith("''%3Da%22%3B%0D%0Ab-reviewed.csv")


@pytest.mark.parametrize(
    ("action", "status"),
    [
        ({"op": "accept", "key": "nothing"}, 409),
        ({"op": "undo"}, 409),
        ({"op": "add", "onset_s": 1550, "duration_s": 30, "type": "apnea"}, 409),
        ({"op": "add", "onset_s": 5, "duration_s": 30, "type": "sneeze"}, 409),
        ({"op": "add", "onset_s": 5}, 409),
        ({"op": "add", "onset_s": "NaN", "duration_s": 30, "type": "apnea"}, 422),
        ({"op": "edit", "note": "x" * 4001}, 422),
    ],
)
def test_a_senseless_action_is_refused_and_not_logged(server, path, action, status):
    assert act(server.owner, path, **action).status_code == status
    assert server.owner.get(f"{path}/review/log").json() == []


def test_a_damaged_result_is_listed_with_its_reason(server, osa_night):
    folder = shutil.copytree(osa_night.path, server.folder / "spoilt")
    (folder / "summary.json").write_text("{")
    recording = server.owner.get(server.path_of("spoilt")).json()
    assert (recording["state"], "damaged" in recording["reason"]) == ("failed", True)


def test_a_folder_or_a_port_that_is_in_use_is_refused(server, tmp_path, monkeypatch):
    monkeypatch.setattr("somnocam.service.server._LOCK_WAIT_S", 0)
    assert "served already" in run("serve", server.folder, "--port", 0).stderr
    assert "cannot be listened on" in run("serve", tmp_path, "--port", server.port).stderr


@pytest.mark.slow
def test_killing_the_server_loses_nothing_that_it_acknowledged(result, tmp_path):
    def depth(time_s):
        return 0.02 if 60 < time_s < 80 else 0.8

    video = films.write_video(tmp_path / "night.mp4", films.breathing_pictures(120, depth=depth))
    content = video.read_bytes()
    third = len(content) // 3
    saved = []

    def annotate(client, path):
        with suppress(httpx.TransportError):
            while True:
                answer = act(client, path, "add", onset_s=1, duration_s=1, type="note")
                saved.append(answer.json()["key"])

    def interrupted(server):
        yield content[third : 2 * third]
        server.process.kill()
        server.process.wait()
        yield content[2 * third :]

    with Server(result.parent, "A") as server:
        tokens = server.tokens
        reviewed = server.path_of("osa")
        path = declare(server, {"night.mp4": content})
        server.owner.put(f"{path}/upload/0", content=content[:third]).raise_for_status()
        with ThreadPoolExecutor(4) as threads:
            writers = [threads.submit(annotate, server.clients["A"], reviewed) for _ in range(4)]
            server.wait(path, lambda _: len(saved) > 40)
            with pytest.raises(httpx.TransportError):
                server.owner.put(f"{path}/upload/0?offset={third}", content=interrupted(server))
        assert [writer.result() for writer in writers] == [None] * 4

        server.crash_and_restart()
        assert server.tokens == tokens
        items = server.clients["A"].get(f"{reviewed}/review").json()["items"]
        assert set(saved) <= {item["key"] for item in items}
        assert server.owner.get(f"{path}/upload").json()["files"][0]["received"] == third

        server.owner.put(f"{path}/upload/0?offset={third}", content=content[third:])
        server.wait(path, lambda each: each["step"] and each["step"]["name"] != "Starting")
        server.crash_and_restart()
        assert ended(server, path)["state"] == "done"
    events = somnocam.load(result.parent / "night.somnocam").events
    assert events
    assert events == somnocam.analyze(video).events
