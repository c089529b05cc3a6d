"""Screen for obstructive sleep apnea from a night of infrared video."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from somnocam._version import __version__ as __version__
from somnocam.errors import InputError, OutputError, SomnocamError

if TYPE_CHECKING:
    from somnocam.api import analyze, batch, load
    from somnocam.pipelines.clips.run import clips
    from somnocam.pipelines.cohort import Cohort
    from somnocam.pipelines.evaluate.run import evaluate
    from somnocam.pipelines.evaluate.tables import evaluation_tables
    from somnocam.pipelines.export import export
    from somnocam.pipelines.train.events import train_events
    from somnocam.pipelines.train.osa import train_osa
    from somnocam.pipelines.train.posture import train_posture
    from somnocam.pipelines.train.sleep import train_sleep
    from somnocam.pipelines.train.stager import train_stager
    from somnocam.pipelines.trends.run import trends
    from somnocam.types import Event, Night, Posture, Signal
    from somnocam.verdict.evidence import Grade, Source
    from somnocam.verdict.weighing import Verdict

__all__ = [
    "Cohort",
    "Event",
    "Grade",
    "InputError",
    "Night",
    "OutputError",
    "Posture",
    "Signal",
    "SomnocamError",
    "Source",
    "Verdict",
    "analyze",
    "batch",
    "clips",
    "evaluate",
    "evaluation_tables",
    "export",
    "load",
    "train_events",
    "train_osa",
    "train_posture",
    "train_sleep",
    "train_stager",
    "trends",
]

# Each name is imported on first use, so that `somnocam --help` does not wait for SciPy and OpenCV.
_MODULES = {
    "Cohort": "somnocam.pipelines.cohort",
    "Event": "somnocam.types",
    "Grade": "somnocam.verdict.evidence",
    "Night": "somnocam.types",
    "Posture": "somnocam.types",
    "Signal": "somnocam.types",
    "Source": "somnocam.verdict.evidence",
    "Verdict": "somnocam.verdict.weighing",
    "analyze": "somnocam.api",
    "batch": "somnocam.api",
    "clips": "somnocam.pipelines.clips.run",
    "evaluate": "somnocam.pipelines.evaluate.run",
    "evaluation_tables": "somnocam.pipelines.evaluate.tables",
    "export": "somnocam.pipelines.export",
    "load": "somnocam.api",
    "train_events": "somnocam.pipelines.train.events",
    "train_osa": "somnocam.pipelines.train.osa",
    "train_posture": "somnocam.pipelines.train.posture",
    "train_sleep": "somnocam.pipelines.train.sleep",
    "train_stager": "somnocam.pipelines.train.stager",
    "trends": "somnocam.pipelines.trends.run",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'somnocam' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
