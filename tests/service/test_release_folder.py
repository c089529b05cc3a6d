"""A folder that the service of release 624180e wrote, beside the answers that it gave then."""

import json

import pytest

from tests.conftest import STORED
from tests.releases import unpack
from tests.service.api_calls import ended
from tests.service.quick import QuickServer
from tests.service.test_stored import cut_to, without_sentences


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return unpack(tmp_path_factory.mktemp("release"))


@pytest.fixture(scope="module")
def then(stored):
    return json.loads((stored / "service.json").read_text())


@pytest.fixture(scope="module")
def server(stored):
    flags = "--archive", str(stored / "archive"), "--model", str(STORED / "events-format-1.npz")
    with QuickServer(stored / "served", "A", "B", flags=flags) as running:
        yield running


def comparable(answer):
    """Leave out what is worded for a page, and the date that a folder got by being unpacked."""
    if isinstance(answer, list):
        return list(map(comparable, answer))
    if not isinstance(answer, dict):
        return answer
    left_out = "added", "figures", "warnings"
    return {key: comparable(value) for key, value in answer.items() if key not in left_out}


def with_settled_reviews_replaced(answer):
    """That release weighed both annotators' reviews beside their settled one."""
    if isinstance(answer, list):
        return list(map(with_settled_reviews_replaced, answer))
    if not isinstance(answer, dict):
        return answer
    answer = {key: with_settled_reviews_replaced(value) for key, value in answer.items()}
    if answer.get("label") == "Settled review by A and B":
        answer["label"] = "Settled review of A and B"
    evidence = answer.get("evidence", [])
    if any(each["source"] == "settled_review" for each in evidence):
        answer["evidence"] = [each for each in evidence if each["source"] != "review"]
    return answer


def test_it_answers_as_it_did(server, then):
    for request, before in with_settled_reviews_replaced(then["answers"]).items():
        who, path = request.split()
        now = server.clients[who].get(path).raise_for_status().json()
        pair = (without_sentences(comparable(each)) for each in (cut_to(now, before), before))
        assert next(pair) == next(pair), request


def test_its_nights_stay_under_their_names(server, then):
    named = [each for each in then["answers"]["owner /recordings"] if each["patient"]]
    people = {each["name"]: each["nights"] for each in server.owner.get("/people").json()}
    assert people.keys() == {each["patient"] for each in named} != set()
    name, nights = max(people.items(), key=lambda person: len(person[1]))
    assert server.owner.get("/trends", params={"recording": nights}).json()["person"] == name


def test_it_has_every_route_that_it_had(server, then):
    now = server.owner.get(f"{server.url}/openapi.json").json()["paths"]
    gone = {
        route: set(methods) - set(now.get(route, ())) for route, methods in then["routes"].items()
    }
    assert {route: methods for route, methods in gone.items() if methods} == {}


def test_half_an_upload_is_carried_on(server, stored):
    content = (stored / "inputs/belt.edf").read_bytes()
    path = server.path_of("belt.edf")
    files = [{"path": "belt.edf", "size": len(content), "version": "1"}]
    assert path.endswith(server.owner.post("/recordings", json={"files": files}).json()["id"])
    rest = {"params": {"offset": 1000}, "content": content[1000:]}
    server.owner.put(f"{path}/upload/0", **rest).raise_for_status()
    assert ended(server, path)["duration_s"] == 3000


@pytest.mark.slow
def test_a_study_that_is_analysed_again_keeps_its_settings_answers_and_reviews(server):
    path = server.path_of("20260131_223200.mp4")

    def kept():
        result = server.owner.get(f"{path}/result").json()
        settings = result["summary"]["provenance"]["settings"]
        return (
            {name: settings[name] for name in ("bed", "offset", "channels", "hypopnea_rule")},
            result["scored"],
            server.owner.get(f"{path}/questionnaire").json(),
            server.owner.get(f"{path}/agreement").json()["settled_totals"]["events_per_hour"],
            server.owner.get(path).json()["patient"],
        )

    before = kept()
    options = server.owner.get(path).json()["options"]
    server.owner.post(f"{path}/analysis", json=options).raise_for_status()
    assert ended(server, path)["state"] == "done"
    assert kept() == before
