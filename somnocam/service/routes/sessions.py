"""Who is asking, and signing out."""

from fastapi import APIRouter, Request

from somnocam.service.guard import cookie_of
from somnocam.service.routes.dependencies import Who
from somnocam.service.tokens import OWNER

router = APIRouter(tags=["service"])


@router.get("/me")
def whose_token(who: Who) -> dict[str, str | bool]:
    """Return the name of the person whose token or session this is."""
    return {"name": who, "is_owner": who == OWNER}


@router.delete("/session", status_code=204)
def sign_out(request: Request, who: Who) -> None:
    """End your session in this browser. Your link stays valid."""
    request.app.state.sessions.end(who, cookie_of(request))


@router.delete("/sessions", status_code=204)
def sign_out_everywhere(request: Request, who: Who) -> None:
    """End your sessions in every browser, paired phones included. Your link stays valid."""
    request.app.state.sessions.end(who)
