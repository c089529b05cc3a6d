"""The command that records from a live camera, and what it shows meanwhile."""

import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from somnocam.cli.help import PlainHelp
from somnocam.cli.options import Bed, Head, Model
from somnocam.cli.terminal import one_line_errors, print_lines, print_night, without_password
from somnocam.errors import InputError

if TYPE_CHECKING:
    from somnocam.core.night import NightData
    from somnocam.pipelines.record.status import LiveStatus, StopFlag

recording = typer.Typer()

_ENDINGS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]


class _Discreet(PlainHelp):
    """A mistake on the command line is not answered by quoting the password."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.allow_extra_args = ctx.ignore_unknown_options = True
        try:
            return super().parse_args(ctx, args)
        except typer.BadParameter as error:
            error.message = without_password(error.message)
            raise


@recording.command(cls=_Discreet)
def record(
    context: typer.Context,
    url: Annotated[
        str,
        typer.Argument(
            metavar="URL",
            help="The camera's stream, such as rtsp://admin@192.168.1.20:554/stream1. Put the "
            "password into the environment variable SOMNOCAM_CAMERA_PASSWORD.",
        ),
    ],
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="DIR",
            help="The folder for the nights' video and results. This is required.",
        ),
    ],
    length: Annotated[
        str | None,
        typer.Option("--for", metavar="LENGTH", help="Stop after this long, such as 20m or 8h."),
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="Stop at this time, such as 07:00.")
    ] = None,
    nightly: Annotated[
        str | None,
        typer.Option(metavar="HOURS", help="Record these hours every night, such as 22:30-07:00."),
    ] = None,
    keep_days: Annotated[
        float | None,
        typer.Option(
            min=0,
            max=36500,
            metavar="N",
            help="Delete a night's video after this many days, and keep its result. By default "
            "nothing is deleted.",
        ),
    ] = None,
    trust_timestamps: Annotated[
        bool,
        typer.Option(
            "--trust-timestamps",
            help="Go by the stream's timestamps, and not by this computer's clock. This is for "
            "tests that play a file faster than real time.",
        ),
    ] = False,
    bed: Bed = None,
    head: Head = None,
    stills: Annotated[
        bool,
        typer.Option(
            "--stills", help="Show a picture of the sleeper in each posture in the report."
        ),
    ] = False,
    model: Model = None,
    workers: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="How many threads measure the video. The default is one for each core, up to 8.",
        ),
    ] = None,
) -> None:
    """Record from a live camera, and write a report as each night ends.

    Ctrl+C ends the night and writes its report. This is not a safety monitor, and it raises no
    alarms.
    """
    with one_line_errors():
        from somnocam.core.settings import AnalysisOptions
        from somnocam.formats.live.address import PASSWORD_VARIABLE, read_address
        from somnocam.formats.manifest import parse_box
        from somnocam.pipelines.record import run
        from somnocam.pipelines.record.schedule import Schedule
        from somnocam.pipelines.record.settings import RecorderSettings

        if context.args:
            raise InputError(
                "There is an unknown option, or more than one address. If the password has a "
                "space, put the address in quotes. For the options, run: somnocam record --help"
            )
        # It is taken out of the environment, which the program that keeps a Mac awake inherits.
        address = read_address(url, os.environ.pop(PASSWORD_VARIABLE, None))
        settings = RecorderSettings(
            address=address,
            folder=output,
            schedule=Schedule.read(length, until, nightly),
            keep_days=keep_days,
            choices=AnalysisOptions.checked(
                bed=parse_box(bed) if bed else None, head=head, stills=stills
            ),
            models=model or (),
            workers=workers,
            trusts_timestamps=trust_timestamps,
        )
        with ThreadPoolExecutor(1) as printer, _stopped_by_signals() as stop:
            terminal = _Terminal(printer)
            if address.is_password_typed:
                terminal.warn(
                    "Other users of this computer can see a password on the command line. Leave "
                    f"it out, and put it into the environment variable {PASSWORD_VARIABLE}."
                )
            run.record_nights(settings, terminal, stop)


class _Terminal:
    """Print a line for each change.

    A thread of its own prints, so that a terminal which is paused or closed cannot stop the night.
    """

    def __init__(self, printer: ThreadPoolExecutor) -> None:
        self._printer = printer
        self._shown: LiveStatus | None = None

    def say(self, message: str) -> None:
        self._printer.submit(print_lines, f"{datetime.now():%H:%M:%S}  {message}")

    def warn(self, message: str) -> None:
        self._printer.submit(
            print_lines, f"{datetime.now():%H:%M:%S}  Warning: {message}", err=True
        )

    def show(self, status: "LiveStatus | None") -> None:
        if not (status and self._shown and status.is_like(self._shown)):
            self._shown = status
            if status:
                self.say(str(status))

    def present(self, night: "NightData", folder: Path) -> None:
        self._printer.submit(print_lines, "")
        self._printer.submit(print_night, night, folder)


@contextmanager
def _stopped_by_signals() -> Iterator["StopFlag"]:
    """The first Ctrl+C ends the night in good order, and a second one ends the program at once."""
    from somnocam.pipelines.record.status import StopFlag

    def end_the_night(number: int, _: object) -> None:
        if stop.is_set and number == signal.SIGINT:
            raise KeyboardInterrupt
        stop.is_set = True

    stop, is_main = StopFlag(), threading.current_thread() is threading.main_thread()
    # Under nohup, a hang-up is meant to be ignored.
    own = [each for each in _ENDINGS if is_main and not _is_ignored_hang_up(each)]
    before = {each: signal.signal(each, end_the_night) for each in own}
    try:
        yield stop
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)


def _is_ignored_hang_up(number: signal.Signals) -> bool:
    return number.name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN
