import importlib
import sys
import tempfile

import numba
import pytest

from gedopt_solvers import kernel_cache

FILES = {
    "plant_constants": "GAIN = 2.0\nSHIFT = 0.0",
    "plant_records": "from collections import namedtuple\nPair = namedtuple('Pair', 'a b')",
    "plant_helpers": """
from gedopt_solvers.compiled import kernel
from plant_constants import GAIN

@kernel
def scaled(x):
    return GAIN * x
""",
    "plant_kernels": """
import plant_constants
import plant_unrelated
from gedopt_solvers.compiled import kernel
from plant_helpers import scaled

@kernel
def total(pair):
    return scaled(pair.a) + plant_constants.SHIFT
""",
    "plant_unrelated": "NOTE = 1",
}


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Import a small package afresh, as a new process would; return its answer and its source."""
    for name, text in FILES.items():
        (tmp_path / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(kernel_cache.AppDirs, "user_cache_dir", str(tmp_path / "user"))

    def run():
        kernel_cache._file_digest.cache_clear()
        total = importlib.import_module("plant_kernels").total
        answer = total(importlib.import_module("plant_records").Pair(a=10.0, b=100.0))
        for name in FILES:
            del sys.modules[name]
        return answer, "cache" if total.stats.cache_hits else "compiler"

    return run


def test_a_kernel_is_compiled_again_only_when_something_that_it_uses_changes(start, tmp_path):
    assert start() == (20, "compiler")
    for name, old, new, expected in [
        ("unrelated", "1", "2", (20, "cache")),
        ("kernels", "def", "def", (20, "cache")),
        ("helpers", "GAIN * x", "GAIN + x", (12, "compiler")),
        ("constants", "2.0", "3.0", (13, "compiler")),
        ("constants", "0.0", "1.0", (14, "compiler")),
        ("records", "a b", "b a", (14, "compiler")),
    ]:
        file = tmp_path / f"plant_{name}.py"
        file.write_text(file.read_text().replace(old, new))
        assert start() == expected, name


def test_code_loaded_before_an_edit_is_not_stored_for_the_new_source(start, tmp_path):
    file = tmp_path / "plant_kernels.py"
    # As with `compiled`, the function becomes a kernel only when it is first needed.
    plain = file.read_text().replace("@kernel", "")
    file.write_text(plain)
    module = importlib.import_module("plant_kernels")
    file.write_text(plain.replace("scaled(pair.a)", "scaled(pair.a) + 1"))
    for expected in (20, 21):
        kernel_cache._file_digest.cache_clear()
        module.total = module.kernel(module.total)
        assert start() == (expected, "compiler")
        module = importlib.import_module("plant_kernels")
    for name in FILES:
        sys.modules.pop(name, None)


def test_a_damaged_file_is_rebuilt(start, tmp_path):
    start()
    for damage in (lambda _: b"", lambda b: b[:-40], lambda b: b[:900] + b"\xff" * 9 + b[909:]):
        for file in tmp_path.rglob("*.nbc"):
            file.write_bytes(damage(file.read_bytes()))
        assert start() == (20, "compiler")
    assert start() == (20, "cache")


def test_a_folder_that_refuses_is_passed_over_without_tempfile(start, tmp_path, monkeypatch):
    # On Windows, tempfile would try a denied folder almost for ever.
    monkeypatch.setattr(tempfile, "_mkstemp_inner", lambda *_: pytest.fail("tempfile was used"))
    (tmp_path / "__pycache__").write_text("in the way")
    (tmp_path / "user").write_text("in the way")
    assert [start(), start()] == [(20, "compiler")] * 2
    (tmp_path / "user").unlink()
    assert [start(), start()] == [(20, "compiler"), (20, "cache")]
