"""A service that analyses in its own process, which spares each analysis the time to start one."""

import sys

from tests.service.serving import Server

_PROGRAM = """
from somnocam.cli import app
from somnocam.service import jobs

jobs.on_processes = lambda work, tasks, workers: enumerate(map(work, tasks))
app(prog_name="somnocam")
"""


class QuickServer(Server):
    program = sys.executable, "-c", _PROGRAM
