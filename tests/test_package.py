import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

import somnocam

PACKAGE = Path(somnocam.__file__).parent
LAYERS = [
    {"types", "errors", "schema", "words", "workers", "extras", "warning_codes", "_version"},
    {"vision", "signals", "formats"},
    {"verdict", "settings"},
    {"report", "simulate", "models"},
    {"pipelines"},
    {"service", "notebook"},
    {"cli"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}
ANALYZE = "somnocam.pipelines.analyze"
STAGES = ["open", "measure", "score", "summarize"]
HANDED_ON = ["inputs", "measurements", "findings"]


def imports(part):
    """Every name that a module or a package imports, in full, also inside its functions."""
    path = PACKAGE.parent / part.replace(".", "/")
    names = set()
    for file in list(path.rglob("*.py")) or [path.with_suffix(".py")]:
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{file} has a relative import"
                names |= {f"{node.module}.{alias.name}" for alias in node.names}
            elif isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
    return names


def below(package, names):
    """The direct children of a package that the names lie in."""
    prefix = f"{package}."
    return {name.removeprefix(prefix).split(".")[0] for name in names if name.startswith(prefix)}


def test_every_part_of_the_package_has_a_layer():
    parts = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert {part.removesuffix(".py") for part in parts} == {*LEVEL, "__init__", "__main__"}


@pytest.mark.parametrize("layer", sorted(LEVEL))
def test_imports_run_one_way(layer):
    higher = {n for n in below("somnocam", imports(f"somnocam.{layer}")) if LEVEL[n] > LEVEL[layer]}
    # The methods of Night import their work on first use.
    assert higher == ({"notebook", "pipelines", "verdict"} if layer == "types" else set())


@pytest.mark.parametrize("layer", ["vision", "signals", "verdict"])
def test_array_code_has_no_way_to_open_files(layer):
    names = imports(f"somnocam.{layer}")
    assert not {
        name for name in names if name.startswith(("somnocam.formats", "pathlib", "os", "av"))
    }


@pytest.mark.parametrize("stage", STAGES)
def test_a_stage_imports_no_other_stage(stage):
    assert below(ANALYZE, imports(f"{ANALYZE}.{stage}")) <= {stage, *HANDED_ON}


@pytest.mark.parametrize("module", HANDED_ON)
def test_what_the_stages_hand_on_imports_no_stage_and_no_vision(module):
    names = imports(f"{ANALYZE}.{module}")
    assert below(ANALYZE, names) <= set(HANDED_ON[: HANDED_ON.index(module)])
    assert "vision" not in below("somnocam", names)


def test_of_the_stages_only_measure_imports_vision():
    seeing = [s for s in STAGES if "vision" in below("somnocam", imports(f"{ANALYZE}.{s}"))]
    assert seeing == ["measure"]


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
