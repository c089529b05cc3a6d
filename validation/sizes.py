"""Plot how often a rate is found, by the size of the breaths: python -m validation.sizes

The curves of version 0.2.0 come from that commit of this repository.
"""

import io
import subprocess
import sys
import tarfile
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure

from training.common import in_parallel
from validation.clips import SIZES_PX, sized_clips, true_rate_bpm
from validation.common import options, print_table
from validation.replay import CAMERAS, Replay

ROOT = Path(__file__).parents[1]
PLOT = ROOT / "docs/breath-size.png"
RELEASE = "025f593"
_RATES = """
import sys, somnocam
for video in sys.argv[1:]:
    print(somnocam.analyze(video, workers=1, cache=False).summary["breathing"]["rate_bpm"] or "nan")
"""


def rates_bpm(videos: list[Path], source: Path) -> list[float]:
    """Analyse videos with the version of somnocam that lies in `source`."""
    command = [sys.executable, "-c", _RATES, *(str(video.absolute()) for video in videos)]
    done = subprocess.run(command, cwd=source, capture_output=True, check=True)
    return [float(line) for line in done.stdout.split()]


def plot(shares: dict[str, np.ndarray]) -> None:
    figure = Figure(figsize=(9, 3), layout="constrained")
    all_axes = figure.subplots(1, len(CAMERAS), sharey=True)
    for index, (camera, axes) in enumerate(zip(CAMERAS, all_axes, strict=True)):
        for (version, share), style in zip(shares.items(), ("C0o-", "C7s--"), strict=True):
            axes.semilogx(SIZES_PX, 100 * share[index], style, label=version)
        axes.set(title=f"{camera} camera", xlabel="Size of a breath (pixels)", ylim=(-4, 104))
        axes.set_xticks(SIZES_PX, map(str, SIZES_PX))
        axes.minorticks_off()
        axes.spines[["top", "right"]].set_visible(False)
    all_axes[0].set_ylabel("Clips with a rate (%)")
    all_axes[0].legend(frameon=False, loc="lower right")
    figure.savefig(PLOT, dpi=110)


def main() -> None:
    chosen, shares, rows = options(__doc__), {}, []
    clips = sized_clips(chosen.data)
    render = partial(Replay.render, data=chosen.data, cache=chosen.cache)
    videos = in_parallel(render, clips, chosen.workers)
    truth = np.array([true_rate_bpm(clip, chosen.data) for clip in clips])
    with TemporaryDirectory() as release:
        archive = subprocess.check_output(["git", "archive", RELEASE, "somnocam"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(release, filter="data")
        for version, source in (("This version", ROOT), ("0.2.0", Path(release))):
            parts = [list(part) for part in np.array_split(videos, chosen.workers)]
            found = np.hstack(in_parallel(partial(rates_bpm, source=source), parts, chosen.workers))
            shares[version] = np.isfinite(found).reshape(len(CAMERAS), len(SIZES_PX), -1).mean(2)
            rows.append(
                {
                    "Version": version,
                    "With a rate": f"{np.isfinite(found).sum()} of {len(clips)}",
                    "Wrong by over 2/min": np.sum(np.abs(found - truth) > 2),
                }
            )
    print_table(rows)
    plot(shares)


if __name__ == "__main__":
    main()
