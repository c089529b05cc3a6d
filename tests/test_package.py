import os
import subprocess
import sys

import pytest

import somnocam


def test_every_public_name_resolves():
    assert {"batch", "evaluate", "export", "trends", "Verdict"} <= set(somnocam.__all__)
    assert all(getattr(somnocam, name).__name__ == name for name in somnocam.__all__)
    assert not hasattr(somnocam, "analyse")


def test_the_command_line_starts_without_the_heavy_libraries():
    code = "import sys, somnocam.cli; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"numpy", "scipy", "cv2", "av", "matplotlib"} & set(loaded.stdout.split())


STAND_IN = """
import os
print("imported with", os.environ.get("ORT_DISABLE_TELEMETRY"))

def disable_telemetry_events():
    print("events disabled")
    raise SystemExit
"""


@pytest.mark.parametrize("inherited", [{}, {"ORT_DISABLE_TELEMETRY": "0"}])
@pytest.mark.slow
def test_onnx_runtime_is_told_to_keep_quiet_before_it_is_imported(tmp_path, clip, inherited):
    """The real library sends nothing under CI, so a stand-in says what it would have seen."""
    (tmp_path / "onnxruntime.py").write_text(STAND_IN)
    clean = {name: value for name, value in os.environ.items() if not name.startswith("ORT_")}
    run = subprocess.run(
        [sys.executable, "-c", "import sys, somnocam; somnocam.analyze(sys.argv[1])", clip],
        env=clean | inherited | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
        check=True,
    )
    assert run.stdout.splitlines() == ["imported with 1", "events disabled"]
