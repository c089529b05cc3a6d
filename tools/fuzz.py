"""Feed each parser spoiled files, with 1 GB of memory: python -m tools.fuzz

Any input must give a result or an InputError within 10 s. Those that do not are kept in the cache.
"""

import random
import resource
import signal
import time
import traceback
import warnings
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import option_parser, print_table
from somnocam import InputError
from tests.parsers import PARSERS, spoiled
from training.common import in_parallel
from validation.command import run_from_options

_MEMORY_BYTES = 2**30
_LONGEST_S = 10


class HangError(BaseException):
    """No parser may catch this as its own failure."""


def _give_up(*_: object) -> None:
    raise HangError


def fuzz_parser(minutes: float, seed: int, kept: Path, name: str) -> dict[str, object]:
    """Feed one parser for some minutes, and return its counts. Keep an input for each fault."""
    resource.setrlimit(resource.RLIMIT_AS, (_MEMORY_BYTES, _MEMORY_BYTES))
    signal.signal(signal.SIGALRM, _give_up)
    warnings.simplefilter("error", RuntimeWarning)
    own = PARSERS[name]
    rng = random.Random(seed)
    faults = set[str]()
    samples = list(own.samples)
    read = 0
    refused = 0
    end = time.monotonic() + 60 * minutes
    with TemporaryDirectory() as folder:
        while time.monotonic() < end:
            content = spoiled(rng.choice(rng.choice([own.samples, samples])), rng)
            path = Path(folder) / own.name
            path.write_bytes(content)
            signal.alarm(_LONGEST_S)
            try:
                own.read(path)
            except InputError:
                refused += 1
            except (Exception, HangError) as error:
                *_, last = traceback.extract_tb(error.__traceback__)
                fault = f"{type(error).__name__} at {last.filename}:{last.lineno}"
                if fault not in faults:
                    (kept / f"{name}-{len(faults)}").write_bytes(content)
                    faults.add(fault)
                    print(name, len(faults) - 1, fault, repr(error)[:100], flush=True)
            else:  # what is still read is spoiled further
                read += 1
                if len(content) < 50_000:
                    samples = [*samples[-200:], content]
            finally:
                signal.alarm(0)
    return {"Parser": name, "Read": read, "Refused": refused, "Faults": len(faults)}


def main() -> None:
    """Fuzz each parser that was asked for, in a process of its own."""
    own = option_parser(__doc__)
    own.add_argument("names", nargs="*", default=list(PARSERS))
    own.add_argument("--minutes", type=float, default=10)
    own.add_argument("--seed", type=int, default=0)
    chosen = own.parse_args()
    kept = run_from_options(chosen).cache / "fuzz"
    kept.mkdir(exist_ok=True)
    work = partial(fuzz_parser, chosen.minutes, chosen.seed, kept)
    print_table(in_parallel(work, chosen.names, chosen.workers))


if __name__ == "__main__":
    main()
