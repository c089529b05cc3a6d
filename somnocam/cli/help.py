"""Lay out a command's help without the Python types that Typer would show."""

from typing import Any

from typer.core import TyperArgument, TyperCommand, TyperOption


class PlainHelp(TyperCommand):
    """A command whose parameters show their `metavar` and their help, which states any default."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """Return what follows the command's name in the line of usage."""
        arguments = [usage for usage, _ in self._argument_rows()]
        return ["[OPTIONS]", *arguments]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Write the sections "Arguments" and "Options"."""
        options = [each for each in self.get_params(ctx) if isinstance(each, TyperOption)]
        sections = {
            "Arguments": self._argument_rows(),
            "Options": [(option_usage(option), option.help or "") for option in options],
        }
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)

    def _argument_rows(self) -> list[tuple[str, str]]:
        arguments = [each for each in self.params if isinstance(each, TyperArgument)]
        return [(argument_usage(argument), argument.help or "") for argument in arguments]


def option_usage(option: TyperOption) -> str:
    """Return an option as it is typed, such as "-o, --output DIR"."""
    names = ", ".join(sorted(option.opts + option.secondary_opts, key=len))
    return f"{names} {option.metavar}" if option.metavar else names


def argument_usage(argument: TyperArgument) -> str:
    """Return an argument's placeholder, such as "FILE..." or "[DIR]"."""
    usage = str(argument.metavar)
    if argument.nargs != 1:
        usage += "..."
    return usage if argument.required else f"[{usage}]"
