"""What all requests and answers share."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict


class Strict(BaseModel):
    """A request. A misspelt key is refused, because it would otherwise be dropped in silence."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Problem(BaseModel):
    """Why a request was refused."""

    detail: str


def utf8_safe(text: str) -> str:
    """Return text with `?` for what UTF-8 cannot hold, such as the stray bytes of a file's name."""
    return text.encode(errors="replace").decode()


Text = Annotated[str, AfterValidator(utf8_safe)]
