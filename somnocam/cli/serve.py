"""The command that starts the service."""

import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from somnocam.cli.options import Model, Scheduler
from somnocam.cli.terminal import one_line_errors, print_lines
from somnocam.errors import InputError

if TYPE_CHECKING:
    from somnocam.service.server import SignInLinks

_DEFAULT_FOLDER = "somnocam-nights"


def serve(
    folder: Annotated[
        Path | None,
        typer.Argument(
            metavar="DIR",
            help="Where nights are kept. The default is somnocam-nights in your home folder.",
        ),
    ] = None,
    archive: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="DIR",
            help="A folder whose recordings can be analysed where they lie, without an upload. "
            "This may be repeated.",
        ),
    ] = None,
    host: Annotated[
        str,
        typer.Option(
            metavar="ADDRESS",
            help="The address to listen on. The default, 127.0.0.1, can only be reached from this "
            "computer. Any address that others can reach is served with TLS.",
        ),
    ] = "127.0.0.1",
    port: Annotated[
        int,
        typer.Option(
            min=0,
            max=65535,
            metavar="N",
            help="The port to listen on. The default is 8420, and 0 takes any free one.",
        ),
    ] = 8420,
    annotator: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Give somebody a link of their own for reviewing. This may be repeated.",
        ),
    ] = None,
    allow_host: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Another host name that leads here, such as that of a proxy."
        ),
    ] = None,
    certificate: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A certificate for TLS as PEM, in place of the one that somnocam makes.",
        ),
    ] = None,
    key: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="That certificate's private key, if it is kept apart."),
    ] = None,
    new_links: Annotated[
        bool,
        typer.Option("--new-links", help="Replace everybody's link, and sign every browser out."),
    ] = False,
    workers: Annotated[
        int,
        typer.Option(
            min=1,
            max=256,
            metavar="N",
            help="How many nights are analysed at once. The default is 1.",
        ),
    ] = 1,
    scheduler: Scheduler = None,
    model: Model = None,
) -> None:
    """Add, read and review nights in a browser."""
    # The Documents folder would not do, because it is often copied to a cloud.
    folder = folder or Path.home() / _DEFAULT_FOLDER

    with one_line_errors():
        from somnocam.service.certificates import Certificate
        from somnocam.service.server import ServerSettings, run_service

        if key and not certificate:
            raise InputError("A private key needs its certificate (--certificate).")
        settings = ServerSettings(
            folder=folder,
            host=host,
            port=port,
            annotators=annotator or (),
            allowed_hosts=allow_host or (),
            workers=workers,
            scheduler=scheduler,
            models=model or (),
            archives=archive or (),
            certificate=Certificate(certificate, key or certificate) if certificate else None,
            new_links=new_links,
        )
        run_service(settings, partial(print_links, folder))


def print_links(folder: Path, links: "SignInLinks") -> None:
    """Print each person's link, and the code for a phone's camera if a phone can connect."""
    print_lines(f"Nights are kept in {folder}. Open your link, and keep it secret. Ctrl+C stops.")
    for name, link in links.by_name.items():
        print_lines(f"  {name}: {link}")
    if links.fingerprint:
        print_lines(
            "somnocam made its own certificate, so each browser first warns that the connection is "
            "not private. Go on if the certificate has this SHA-256 fingerprint:",
            f"  {links.fingerprint}",
        )
    if not links.pairing:
        return
    print_lines("This link pairs one phone, and works once:", f"  {links.pairing}")
    if sys.stdout.isatty():
        import segno

        print_lines("To open it, point the phone's camera at this code.")
        segno.make_qr(links.pairing).terminal(compact=True, border=2)
