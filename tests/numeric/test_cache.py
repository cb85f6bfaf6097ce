"""The disk cache, tried on a copy of the package in new processes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import skgarch
from tests.estimators import DEFAULTS

# A kernel and a callback that hold a constant of another file. Each process prints their values,
# and how many of the two it loaded from the disk.
PROBE = """
import ctypes, numba
from skgarch._numeric import compile
from skgarch._numeric.constant import VALUE

@compile.kernel
def called():
    return VALUE

def called_back():
    return VALUE

def report():
    address = compile.address_of(called_back, numba.int64())
    values = called(), ctypes.CFUNCTYPE(ctypes.c_int64)(address)()
    print(*values, len(called.stats.cache_hits) + compile._CALLBACKS[called_back].cache_hits)
"""


@pytest.fixture
def folder(tmp_path):
    source, copy = Path(skgarch.__file__).parent, tmp_path / "skgarch"
    shutil.copytree(source, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "__init__.py").write_text("")  # importing every model would only take time
    (copy / "_numeric" / "probe.py").write_text(PROBE)
    (copy / "_numeric" / "constant.py").write_text("VALUE = 1")
    assert run(copy / "_numeric").stdout == "1 1 0\n"
    return copy / "_numeric"


def run(folder, before="", **variables):
    env = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
    code = f"{before}\nfrom skgarch._numeric.probe import report; report()"
    command = [sys.executable, "-B", "-c", code]
    return subprocess.run(
        command, cwd=folder.parents[1], env=env, capture_output=True, text=True, check=True
    )


def test_a_changed_constant_is_compiled_again(folder):
    assert run(folder).stdout == "1 1 2\n"
    old = set(folder.glob("__pycache__/*.nb?"))
    (folder / "constant.py").write_text("VALUE = 2")
    assert run(folder).stdout == "2 2 0\n"
    new = set(folder.glob("__pycache__/*.nb?"))
    assert len(new) == len(old) == 4 and not new & old


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("cut", [True, False], ids=["cut", "flipped"])
def test_a_damaged_file_is_replaced(folder, suffix, cut):
    for path in folder.glob(f"__pycache__/*.{suffix}"):
        data = path.read_bytes()
        at = len(data) // 2
        flipped = bytes(byte ^ 255 for byte in data[at : at + 40])
        path.write_bytes(data[:at] + (b"" if cut else flipped + data[at + 40 :]))
    assert run(folder).stdout == "1 1 0\n"
    assert run(folder).stdout == "1 1 2\n"


def test_a_full_disk_costs_a_compile(folder):
    pytest.importorskip("resource")
    shutil.rmtree(folder / "__pycache__")
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))"
    assert run(folder, full).stdout == "1 1 0\n"
    assert not list(folder.glob("__pycache__/*.nbc"))
    assert run(folder).stdout == "1 1 0\n"


def test_a_watcher_is_told_of_compiling_once(folder):
    assert run(folder, SKGARCH_PROGRESS="1").stderr == ""
    for watched, lines in (("1", 1), ("", 0)):
        shutil.rmtree(folder / "__pycache__")
        assert run(folder, SKGARCH_PROGRESS=watched).stderr.count("is compiling") == lines


def test_the_command_reaches_every_model():
    command = [sys.executable, "-m", "skgarch.compile"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert all(f" s  {estimator!r}" in printed for estimator in DEFAULTS)
