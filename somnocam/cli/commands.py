"""The `somnocam` program. Each command imports its job when it runs, so that `--help` is quick."""

from typing import Annotated

import typer

from somnocam._version import __version__
from somnocam.cli.analyze import analyze, batch
from somnocam.cli.clips import clips
from somnocam.cli.evaluate import evaluate
from somnocam.cli.export import export
from somnocam.cli.help import PlainHelp
from somnocam.cli.record import recording
from somnocam.cli.serve import serve
from somnocam.cli.simulate import simulate
from somnocam.cli.terminal import print_lines
from somnocam.cli.train import train
from somnocam.cli.trends import trends

app = typer.Typer(
    rich_markup_mode=None,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.add_typer(recording)
app.add_typer(train, name="train")


def _print_version(wanted: bool) -> None:
    if wanted:
        print_lines(f"somnocam {__version__}")
        raise typer.Exit


@app.callback()
def main(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Screen for obstructive sleep apnea from a night of infrared video.

    This is a screening aid for adults, not a diagnosis. Nothing leaves this machine.
    """


def clear_cache() -> None:
    """Delete the decoded video and stills that were kept.

    Results stay as they are.
    """
    from somnocam.storage import cache

    freed_bytes = cache.clear_cache()
    print_lines(f"Freed {freed_bytes / 1e6:.0f} MB in {cache.cache_folder()}")


for command in (analyze, batch, clips, serve, clear_cache, simulate, evaluate, export, trends):
    app.command(cls=PlainHelp)(command)
