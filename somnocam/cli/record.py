"""The command that records from a live camera, and what it shows meanwhile."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from somnocam.cli.help import PlainHelp
from somnocam.cli.options import Bed, Head, Model, Person, Side, Stills, Tags
from somnocam.cli.terminal import one_line_errors, print_lines, print_night, without_password
from somnocam.errors import InputError

if TYPE_CHECKING:
    from somnocam.core.night import NightData
    from somnocam.pipelines.record.status import LiveStatus, StopFlag

recording = typer.Typer()

_STOP_SIGNALS = [signal.SIGINT, signal.SIGTERM]
if sys.platform != "win32":
    _STOP_SIGNALS.append(signal.SIGHUP)


class _PasswordHidingCommand(PlainHelp):
    """A command whose messages about a mistyped command line never quote the password."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        # The usual message would quote what is left over, so the command refuses that itself.
        ctx.allow_extra_args = True
        ctx.ignore_unknown_options = True
        try:
            return super().parse_args(ctx, args)
        except typer.BadParameter as error:
            error.message = without_password(error.message)
            raise


@recording.command(cls=_PasswordHidingCommand)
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
    side: Side = None,
    person: Person = None,
    tags: Tags = None,
    stills: Stills = False,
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
                bed=parse_box(bed) if bed else None,
                head=head,
                side=side,
                stills=stills,
                person=person,
                tags=tags,
            ),
            models=model or (),
            workers=workers,
            trusts_timestamps=trust_timestamps,
        )
        with ThreadPoolExecutor(1) as printer, _stop_on_signals() as stop:
            terminal = _TerminalListener(printer)
            if address.is_password_typed:
                terminal.warn(
                    "Other users of this computer can see a password on the command line. Leave "
                    f"it out, and put it into the environment variable {PASSWORD_VARIABLE}."
                )
            run.record_nights(settings, terminal, stop)


class _TerminalListener:
    """Prints a line for each message, and for each change of status.

    A separate thread prints, so that a terminal which is paused or closed cannot stop the night.
    """

    def __init__(self, printer: ThreadPoolExecutor) -> None:
        self._printer = printer
        self._last_status: LiveStatus | None = None

    def say(self, message: str) -> None:
        self._printer.submit(print_lines, _with_time(message))

    def warn(self, message: str) -> None:
        self._printer.submit(print_lines, _with_time(f"Warning: {message}"), err=True)

    def show(self, status: "LiveStatus | None") -> None:
        if status and self._last_status and status.is_similar_to(self._last_status):
            return
        self._last_status = status
        if status:
            self.say(str(status))

    def show_result(self, night: "NightData", folder: Path) -> None:
        self._printer.submit(print_lines, "")
        self._printer.submit(print_night, night, folder)


def _with_time(message: str) -> str:
    return f"{datetime.now():%H:%M:%S}  {message}"


@contextmanager
def _stop_on_signals() -> Iterator["StopFlag"]:
    """Yield a flag that a signal sets, so that the night ends in good order.

    A second Ctrl+C ends the program at once.
    """
    from somnocam.pipelines.record.status import StopFlag

    stop = StopFlag()

    def end_the_night(number: int, _: object) -> None:
        if stop.is_set and number == signal.SIGINT:
            raise KeyboardInterrupt
        stop.is_set = True

    old_handlers = {}
    if threading.current_thread() is threading.main_thread():  # No other may set a handler.
        for number in _STOP_SIGNALS:
            if not _is_under_nohup(number):
                old_handlers[number] = signal.signal(number, end_the_night)
    try:
        yield stop
    finally:
        for number, handler in old_handlers.items():
            signal.signal(number, handler)


def _is_under_nohup(number: signal.Signals) -> bool:
    """Return whether a signal is a hang-up that the user has asked to have ignored."""
    return number.name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN
