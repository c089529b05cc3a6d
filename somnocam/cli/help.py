"""Lay out a command's help without the Python types that Typer would show."""

from typing import Any

from typer.core import TyperArgument, TyperCommand, TyperOption


class PlainHelp(TyperCommand):
    """Each parameter shows its `metavar` and its help, which states any default in words."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(name for name, _ in self._arguments())]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        options = [
            (" ".join([", ".join(_names(each)), each.metavar or ""]).strip(), each.help or "")
            for each in self.get_params(ctx)
            if isinstance(each, TyperOption)
        ]
        for title, rows in (("Arguments", self._arguments()), ("Options", options)):
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)

    def _arguments(self) -> list[tuple[str, str]]:
        arguments = (each for each in self.params if isinstance(each, TyperArgument))
        return [(_placeholder(each), each.help or "") for each in arguments]


def _names(option: TyperOption) -> list[str]:
    return sorted([*option.opts, *option.secondary_opts], key=len)


def _placeholder(argument: TyperArgument) -> str:
    name = f"{argument.metavar}{'...' * (argument.nargs != 1)}"
    return name if argument.required else f"[{name}]"
