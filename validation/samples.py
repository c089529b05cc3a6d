"""The two simulated samples against their truth: python -m validation.samples"""

import json
from pathlib import Path

import somnocam
from somnocam import Event
from somnocam.signals.agreement import match_events
from somnocam.types import RESPIRATORY_TYPES
from validation.common import print_table, respiratory

SAMPLES = Path(__file__).parents[1] / "sample_videos"


def true_events(name: str) -> list[Event]:
    truth = json.loads((SAMPLES / f"{name}.truth.json").read_text())
    return [Event(**event) for event in truth["events"] if event["type"] in RESPIRATORY_TYPES]


def main() -> None:
    rows = []
    for video in sorted(SAMPLES.glob("*.mp4")):
        night, truth = somnocam.analyze(video), true_events(video.stem)
        found = respiratory(night)
        pairs, severity = match_events(truth, found), night.summary["osa"]["severity"]
        band = max(severity, key=severity.get)
        rows.append(
            {
                "Sample": f"`{video.name}`",
                "True events": len(truth),
                "Found": len(pairs),
                "With the right type": sum(
                    truth[i].type == found[j].type for i, j in pairs.items()
                ),
                "False": len(found) - len(pairs),
                "Likeliest": f"{band} ({severity[band]:.2f})",
            }
        )
    print_table(rows)


if __name__ == "__main__":
    main()
