"""The service in the test's own process, on a real port of the loopback.

It starts in a tenth of the time of `Server`, and its analyses run in its own threads.
"""

import filecmp
import io
import os
import shutil
import socket
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from dataclasses import replace
from threading import Event, Thread
from unittest import mock

from somnocam.service import jobs
from somnocam.service.server import prepare_service
from tests.commands import run
from tests.service.serving import Server
from tests.service.studies import SAMPLE


def run_in_this_thread(task, _scheduler):
    """A copy of the OSA sample gets the sample's date, so that it is not decoded again."""
    for path in task.request.paths:
        if path.exists() and filecmp.cmp(path, SAMPLE, shallow=False):
            os.utime(path, ns=(SAMPLE.stat().st_atime_ns, SAMPLE.stat().st_mtime_ns))
    return jobs.run_task(replace(task, request=replace(task.request, workers=1)))


def jobs_find(monkeypatch, result):
    """Let every analysis end at once, with a copy of a result's folder as its own."""

    def copy_result(task):
        shutil.copytree(result, task.request.output)
        return jobs.NightOutcome("done")

    monkeypatch.setattr(jobs, "run_task", copy_result)


@contextmanager
def jobs_held(*, midway=False):
    """Keep analyses from ending inside the block, unless they are cancelled.

    They wait at their first report of progress, or with `midway`, at the first that has a share.
    """
    released = Event()
    report_progress = jobs.JobTask.report_progress

    def report_and_wait(task, step, done, total):
        report_progress(task, step, done, total)
        if midway and not (done and total):
            return
        while not released.wait(0.02):
            report_progress(task, step, done, total)  # which raises once it is cancelled

    with mock.patch.object(jobs.JobTask, "report_progress", report_and_wait):
        try:
            yield
        finally:
            released.set()


class Listener(socket.socket):
    """Closes what it accepted, since asyncio drops a connection that arrives as a server stops."""

    def __init__(self, original):
        super().__init__(fileno=original.detach())
        self.accepted = []

    def accept(self):
        connection, address = super().accept()
        self.accepted.append(connection)
        return connection, address

    def drop_connections(self):
        """Or the server would wait for each browser to answer the end of its TLS session."""
        for connection in list(self.accepted):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def close_connections(self):
        for connection in self.accepted:
            connection.close()


class QuickServer(Server):
    """A `Server` without a process of its own."""

    def start(self):
        settings, announce = self._read_command_line()
        with ExitStack() as cleanup:
            cleanup.enter_context(mock.patch.object(jobs, "run_on_worker", run_in_this_thread))
            service = cleanup.enter_context(prepare_service(settings))
            listener = cleanup.enter_context(Listener(service.listener))
            cleanup.callback(listener.close_connections)
            self.service = replace(service, listener=listener)
            cleanup.callback(self.service.recordings.database.close)
            with redirect_stdout(io.StringIO()) as output:
                announce(self.service.links)
            self._cleanup = cleanup.pop_all()
        self._thread = Thread(target=self.service.run, daemon=True)
        self._thread.start()
        self.connect(output.getvalue().splitlines())

    def stop(self, *, kill=False):
        """The service saves nothing as it stops, so a kill would leave the same files."""
        for client in self.clients.values():
            client.close()
        self.service.http_server.should_exit = True
        while self._thread.is_alive():
            self.service.listener.drop_connections()
            self._thread.join(0.05)
        for thread in self.service.recordings.jobs.threads:
            thread.join()
        self._cleanup.close()

    def _read_command_line(self):
        """Return the arguments with which `somnocam serve` would run the service."""
        with mock.patch("somnocam.service.server.run_service") as run_service:
            done = run(*self.arguments())
        assert done.exit_code == 0, done.output
        return run_service.call_args.args
