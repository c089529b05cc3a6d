from urllib.parse import unquote, urlsplit

import pytest
from hypothesis import given
from hypothesis import strategies as st

from somnocam import InputError
from somnocam.formats.live.address import read_address

SYMBOLS = st.text("ab1 :/?#@&=+[]{}\\'\"é", min_size=1, max_size=15)


def parts(address):
    found = urlsplit(address.url)
    return found.username, unquote(found.password), found.hostname, found.port, found.path


@given(SYMBOLS, st.booleans())
def test_any_password_reaches_the_camera_and_is_never_shown(symbols, is_typed):
    password = f"x{symbols}x"
    if is_typed:
        address = read_address(f"rtsp://admin:{password}@cam.local:8554/live")
    else:
        address = read_address("rtsp://admin@cam.local:8554/live", password)
    assert parts(address) == ("admin", password, "cam.local", 8554, "/live")
    assert (address.name, address.is_password_typed) == ("cam.local:8554", is_typed)
    assert "admin" not in repr(address)


@pytest.mark.parametrize(
    ("text", "password", "url"),
    [
        (" RTSP://10.0.0.2/a b\n", None, "rtsp://10.0.0.2/a%20b"),
        ("rtsp://me:p%40ss@[::1]:554", None, "rtsp://me:p%40ss@[::1]:554"),
        ("rtsp://me@cam/a", "p%40ss", "rtsp://me:p%2540ss@cam/a"),
        ("rtsp://me:typed@cam/a", "other", "rtsp://me:typed@cam/a"),
        ("rtsp://me@mail.org:{password}@cam/a", "pw", "rtsp://me%40mail.org:pw@cam/a"),
        ("rtsps://10.0.0.2:7441/live@1", None, "rtsps://10.0.0.2:7441/live@1"),
        (
            "rtsp://cam/user=me&password={password}&n=1",
            "a&b",
            "rtsp://cam/user=me&password=a%26b&n=1",
        ),
    ],
)
def test_addresses_as_cameras_document_them(text, password, url):
    assert read_address(text, password).url == url


@pytest.mark.parametrize(
    ("text", "password", "cause"),
    [
        ("http://me:SECRET@cam/a", None, "not a camera's RTSP address"),
        ("me:SECRET@cam/a", None, "not a camera's RTSP address"),
        ("rtsp://me:SECRET", None, "not a camera's RTSP address"),
        ("rtsp://me:SECRET@cam:99999/a", None, "not a camera's RTSP address"),
        ("rtsp://me:SECRET@cam/a\rTEARDOWN", None, "not a camera's RTSP address"),
        ("rtsp://me:SECRET@cam/" + 2000 * "a", None, "not a camera's RTSP address"),
        ("rtsp://cam/a", "SECRET", "no user name"),
        ("rtsp://cam/a?pw={password}", None, "is not set"),
        ("rtsp://me@cam/a", 30 * "SECRET", "over the limit"),
    ],
)
def test_a_refusal_names_the_cause_and_not_the_password(text, password, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read_address(text, password)
    assert "SECRET" not in str(caught.value)
