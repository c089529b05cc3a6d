"""The pages. They hold no data: their scripts ask the API for it."""

from pathlib import Path
from urllib.parse import urlencode

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse, RedirectResponse

from somnocam.service.guard import cookie_name, cookie_of
from somnocam.service.sessions import SESSION_S, SessionStore
from somnocam.service.tokens import OWNER

STATIC = Path(__file__).parents[1] / "static"
router = APIRouter(include_in_schema=False)


@router.get("/")
def recordings_page(request: Request) -> Response:
    """Return the list of recordings."""
    return _serve_page(request, "recordings/recordings.html")


@router.get("/night/{recording}")
def night_page(request: Request) -> Response:
    """Return one recording's page."""
    return _serve_page(request, "night/night.html")


@router.get("/review/{recording}")
def review_page(request: Request) -> Response:
    """Return the page on which a night is reviewed."""
    return _serve_page(request, "review/review.html")


def _serve_page(request: Request, name: str) -> Response:
    """Answer with the page, start a session from a link, or ask for a link."""
    sessions: SessionStore = request.app.state.sessions
    query = request.query_params
    who = request.state.who
    if who and query.get("token"):
        return _sign_in_and_redirect(request, who)
    if sessions.redeem_pairing_code(query.get("pair", "")):
        return _sign_in_and_redirect(request, OWNER)
    has_session = bool(sessions.of_browser(cookie_of(request)))
    must_sign_in = "token" in query or "sign-in" in query
    if (who or has_session) and not must_sign_in:
        return FileResponse(STATIC / name)
    response = FileResponse(STATIC / "sign-in.html", 401, {"www-authenticate": "Bearer"})
    if cookie_of(request) and not has_session:
        response.delete_cookie(cookie_name(request))  # that of version 0.2.0 holds a token
    return response


def _sign_in_and_redirect(request: Request, who: str) -> Response:
    """Start a session, and take the link's secret out of the address bar.

    The session's key goes in the fragment, from where `static/session.js` takes it.
    """
    cookie, key = request.app.state.sessions.start(who, cookie_of(request))
    response = RedirectResponse(f"{request.url.path}?{urlencode({'as': who})}#session={key}", 303)
    response.set_cookie(
        cookie_name(request),
        cookie,
        max_age=SESSION_S,
        httponly=True,
        secure=request.url.scheme == "https",
    )
    return response
