import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

import somnocam

PACKAGE = Path(somnocam.__file__).parent
LAYERS = [
    {"types", "errors", "_version"},
    {"vision", "signals", "formats"},
    {"report", "simulate", "models"},
    {"pipelines"},
    {"service"},
    {"cli"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("layer", sorted(set(LEVEL) - LAYERS[0]))
def test_imports_run_one_way(layer):
    modules = {module for path in (PACKAGE / layer).rglob("*.py") for module in imports(path)}
    used = {
        module.partition(".")[2].split(".")[0]
        for module in modules
        if module.startswith("somnocam")
    }
    assert max(LEVEL[name] for name in used) <= LEVEL[layer]


@pytest.mark.parametrize("layer", ["vision", "signals"])
def test_array_code_has_no_way_to_open_files(layer):
    modules = {module for path in (PACKAGE / layer).rglob("*.py") for module in imports(path)}
    assert not {
        name for name in modules if name.startswith(("somnocam.formats", "pathlib", "os", "av"))
    }


def test_every_public_name_resolves():
    assert {"analyze", "load", "Signal", "Event", "Night"} <= set(somnocam.__all__)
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
