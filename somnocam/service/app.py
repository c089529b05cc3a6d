"""Put the routes, the guard and the error messages together."""

import mimetypes
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager
from typing import Any

from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.security import HTTPBearer
from fastapi.staticfiles import StaticFiles

from somnocam._version import __version__
from somnocam.errors import OutputError, SomnocamError
from somnocam.report.rendering import render_template
from somnocam.service.guard import RequestGuard
from somnocam.service.recordings import RecordingService
from somnocam.service.refusal import RefusalError
from somnocam.service.routes import (
    cohorts,
    intake,
    pages,
    recordings,
    results,
    reviews,
    screening,
    signing,
    watch,
)
from somnocam.service.routes import sessions as session_routes
from somnocam.service.schemas.base import Problem, utf8_safe
from somnocam.service.sessions import SessionStore
from somnocam.service.wording import message_for_browser

_STATUS_DESCRIPTIONS = {
    400: "The body cannot be read.",
    401: "No token, or a wrong one.",
    403: "A foreign host or origin, or not yours to do or see.",
    404: "No such thing.",
    409: "Not possible as things stand.",
    413: "Too large.",
    422: "A value is not valid.",
    429: "Too many requests.",
    507: "The disk cannot be written.",
}


def create_app(
    service: RecordingService,
    tokens: dict[str, str],
    sessions: SessionStore,
    hosts: Collection[str],
    *,
    any_address: bool,
) -> FastAPI:
    """Return the application, which starts and stops `service` with itself.

    `tokens` are by name. `hosts` are the names that it answers to. With `any_address`, it also
    answers to every IP address.
    """

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        service.start()
        yield
        service.stop()

    app = FastAPI(
        title="somnocam",
        version=__version__,
        lifespan=lifespan,
        # The interactive documentation loads scripts from the network.
        docs_url=None,
        redoc_url=None,
        # OpenTelemetry would export addresses, which hold tokens and patient codes. Versions of
        # FastAPI that have none take this argument as an unused extra.
        telemetry={"auto_configure": False, "tracing": False, "metrics": False, "logs": False},
    )
    app.state.recordings = service
    app.state.sessions = sessions
    problems: dict[int | str, dict[str, Any]] = {
        status: {"model": Problem, "description": text}
        for status, text in _STATUS_DESCRIPTIONS.items()
    }
    bearer_scheme = Depends(HTTPBearer(auto_error=False))  # only for the schema: the guard checks
    api = APIRouter(prefix="/api/v1", dependencies=[bearer_scheme], responses=problems)

    @app.get("/healthz", tags=["service"])
    async def health() -> dict[str, str]:
        return {"status": "ok"}

    of_nights = recordings, intake, results, watch, reviews, signing
    for part in (session_routes, *of_nights, screening, cohorts):
        api.include_router(part.router)
    app.include_router(api)
    app.include_router(pages.router)
    mimetypes.add_type("text/javascript", ".js")  # the Windows registry may say otherwise
    app.mount("/static", StaticFiles(directory=pages.STATIC))
    app.add_exception_handler(SomnocamError, _answer_refusal)
    app.add_exception_handler(RequestValidationError, _answer_invalid_request)
    app.add_middleware(RequestGuard, tokens, sessions, hosts, any_address)
    return app


def _answer_refusal(request: Request, error: Exception) -> Response:
    """Return an error as a page to somebody who followed a link, and as JSON to a program."""
    if isinstance(error, RefusalError):
        status = error.status
    elif isinstance(error, OutputError):
        status = 507
    else:
        status = 409
    text = message_for_browser(str(error))
    if "text/html" not in request.headers.get("accept", ""):
        return _problem_response(status, text)
    answer = results.html_response(render_template("refusal.html", text=text))
    answer.status_code = status
    return answer


def _answer_invalid_request(_: Request, error: Exception) -> JSONResponse:
    assert isinstance(error, RequestValidationError)
    first = error.errors()[0]
    field = ".".join(str(part) for part in first["loc"])
    return _problem_response(422, f"{field}: {first['msg']}.")


def _problem_response(status: int, text: str) -> JSONResponse:
    return JSONResponse({"detail": utf8_safe(text)}, status)
