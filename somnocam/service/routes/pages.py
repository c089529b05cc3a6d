"""The pages. They hold no data: their scripts ask the API for it."""

from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse, RedirectResponse

from somnocam.service.guard import cookie_name

STATIC = Path(__file__).parents[1] / "static"
router = APIRouter(include_in_schema=False)
_REMEMBERED_S = 30 * 24 * 3600


@router.get("/")
def recordings_page(request: Request) -> Response:
    return _page(request, "recordings/recordings.html")


@router.get("/night/{recording}")
def night_page(request: Request) -> Response:
    return _page(request, "night/night.html")


@router.get("/review/{recording}")
def review_page(request: Request) -> Response:
    return _page(request, "review/review.html")


def _page(request: Request, name: str) -> Response:
    """A link's token moves into a cookie that scripts cannot read, and out of the address bar."""
    if request.state.who is None:
        return FileResponse(STATIC / "sign-in.html", 401, {"www-authenticate": "Bearer"})
    if not request.query_params.get("token"):
        return FileResponse(STATIC / name)
    response = RedirectResponse(request.url.path, 303)
    response.set_cookie(
        cookie_name(request),
        request.app.state.tokens[request.state.who],
        max_age=_REMEMBERED_S,
        httponly=True,
        secure=request.url.scheme == "https",
    )
    return response
