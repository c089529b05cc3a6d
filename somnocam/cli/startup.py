"""Load the analysis quickly. On a short video, starting up is a tenth of the whole run."""

import atexit
import gc
import sys
from contextlib import suppress
from importlib import import_module
from threading import Thread

from somnocam.errors import InputError

_ANALYSIS = "somnocam.pipelines.analyze.run"


def load_analysis(*, with_shipped_network: bool) -> None:
    """Import the analysis while another core loads the posture network.

    Imported objects are never freed, so the garbage collector is told not to search them.
    """
    if _ANALYSIS in sys.modules:
        return
    gc.disable()
    try:
        from somnocam.models.network import POSTURE_FILE, OnnxNetwork

        def load_network() -> None:
            with suppress(InputError):  # Whoever needs the network will meet the error again.
                OnnxNetwork.shipped(POSTURE_FILE)

        if with_shipped_network:
            Thread(target=load_network).start()
        import_module(_ANALYSIS)
        gc.freeze()
        atexit.register(gc.freeze)  # The last search would cover the libraries imported later.
    finally:
        gc.enable()
