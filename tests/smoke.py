"""Use each dependency once, as a user would. `.ci/lowest` runs this with their lowest versions.

It needs no test library, since one could pull in later versions.
"""

import json
import pkgutil
import ssl
import subprocess
import sys
import time
from importlib import import_module
from pathlib import Path
from urllib.request import HTTPSHandler, ProxyHandler, Request, build_opener

import distributed
import openpyxl

import somnocam
from somnocam.service.certificates import own_certificate

SAMPLE = Path(__file__).parents[1] / "sample_videos/simulated_osa.mp4"
SOMNOCAM = sys.executable, "-m", "somnocam"


def command(*arguments):
    subprocess.run([*SOMNOCAM, *arguments], check=True, stdout=subprocess.DEVNULL)


def import_everything():
    for module in pkgutil.walk_packages(somnocam.__path__, "somnocam."):
        if module.name != "somnocam.__main__":
            import_module(module.name)
    for library in ("segno", "sleepecg", "wakepy"):
        import_module(library)


def analyse(result):
    command("analyze", "--help")
    command("analyze", SAMPLE, "-o", result, "--stills")
    night = somnocam.load(result)
    assert "severe" in night.verdict.headline, night.verdict.headline
    assert len(night.events_dataframe()) == len(night.events)
    assert len(night.to_annotations())


def batch_on_a_cluster(clip, scratch):
    manifest = openpyxl.Workbook()
    manifest.active.append(["video"])
    manifest.active.append([clip.name])
    manifest.save(scratch / "nights.xlsx")
    with distributed.LocalCluster(
        n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        address = cluster.scheduler_address
        cohort = somnocam.batch(scratch / "nights.xlsx", scratch / "batch", scheduler=address)
    assert cohort.count("done") == 1


def serve(folder, clip, certificate):
    flags = "--port", "0", "--certificate", certificate.path, "--key", certificate.key_path
    arguments = [*SOMNOCAM, "serve", folder, *flags]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as process:
        try:
            process.stdout.readline()
            url, _, token = process.stdout.readline().split()[1].partition("/?token=")
            use_the_api(client(url, token, certificate), clip)
        finally:
            process.terminate()


def client(url, token, certificate):
    """Return a function that sends a request, and raises unless it succeeds."""
    trust = ssl.create_default_context(cafile=certificate.path)
    opener = build_opener(ProxyHandler({}), HTTPSHandler(context=trust))

    def send(path, body=None, method=None):
        headers = {"authorization": f"Bearer {token}"}
        if isinstance(body, dict):
            body = json.dumps(body).encode()
            headers["content-type"] = "application/json"
        with opener.open(Request(url + path, body, headers, method=method), timeout=60) as answer:
            content = answer.read()
            is_json = answer.headers.get_content_type() == "application/json"
        return json.loads(content) if content and is_json else content

    return send


def use_the_api(send, clip):
    for path in ("/", "/static/api.js", "/openapi.json", "/api/v1/cohort.csv"):
        send(path)
    (recording,) = send("/api/v1/recordings")
    night = f"/api/v1/recordings/{recording['id']}"
    for route in ("result", "files/report.html", "frame.jpg", "clips/1", "export/edf"):
        send(f"{night}/{route}")
    event = send(f"{night}/review")["items"][0]
    send(f"{night}/review/actions", {"op": "reject", "key": event["key"]})
    send(f"/api/v1/trends.html?recording={recording['id']}")

    files = [{"path": clip.name, "size": clip.stat().st_size}]
    upload = "/api/v1/recordings/" + send("/api/v1/recordings", {"files": files})["id"]
    send(f"{upload}/upload/0", clip.read_bytes(), "PUT")
    deadline = time.monotonic() + 120
    while send(upload)["state"] in ("queued", "running") and time.monotonic() < deadline:
        time.sleep(0.5)
    assert send(upload)["state"] == "done", send(upload)
    send(upload, method="DELETE")


def main(scratch):
    import_everything()
    analyse(scratch / "nights/osa.somnocam")
    clip = scratch / "clip.mp4"
    command("simulate", "-o", clip, "--minutes", "0.7", "--width", "160", "--ahi", "0")
    batch_on_a_cluster(clip, scratch)
    serve(scratch / "nights", clip, own_certificate(scratch, ["127.0.0.1"]))
    print("The main jobs ran.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
