"""The disk cache, tried on a copy of the package in new processes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import skgarch
from tests.estimators import DEFAULTS

# A kernel and a callback that reach a constant of another file, each in its own way. Each process
# prints their values, and how many of the two it loaded from the disk.
PROBE = """
import ctypes, numba
from skgarch._numeric import compile, constant
from skgarch._numeric.constant import Pair, first

@compile.kernel
def called():
    return first(Pair(constant.VALUE, 7))

def called_back():
    return constant.TABLE[0]

def report():
    address = compile.address_of(called_back, numba.int64())
    values = called(), ctypes.CFUNCTYPE(ctypes.c_int64)(address)()
    print(*values, len(called.stats.cache_hits) + compile._CALLBACKS[called_back].cache_hits)
"""
CONSTANT = """
from typing import NamedTuple
import numpy as np
from skgarch._numeric.compile import inner

VALUE = 1
TABLE = np.full(2000, 1)
UNUSED = 5

class Pair(NamedTuple):
    left: int
    right: int

@inner
def first(pair):
    return pair.left
"""


@pytest.fixture
def folder(tmp_path):
    source, copy = Path(skgarch.__file__).parent, tmp_path / "skgarch"
    shutil.copytree(source, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "__init__.py").write_text("")  # importing every model would only take time
    (copy / "_numeric" / "probe.py").write_text(PROBE)
    (copy / "_numeric" / "constant.py").write_text(CONSTANT)
    assert run(copy / "_numeric").stdout == "1 1 0\n"
    return copy / "_numeric"


def run(folder, before="", **variables):
    env = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
    code = f"{before}\nfrom skgarch._numeric.probe import report; report()"
    command = [sys.executable, "-B", "-c", code]
    return subprocess.run(
        command, cwd=folder.parents[1], env=env, capture_output=True, text=True, check=True
    )


def test_only_what_an_edit_reaches_is_compiled_again(folder):
    edits = [
        ("UNUSED = 5", '"""A new docstring."""\nUNUSED = 6', "1 1 2"),
        ("VALUE = 1", "VALUE = 2", "2 1 1"),
        ("2000, 1", "2000, 3", "2 3 1"),
        ("return pair.left", "return pair.left + 10", "12 3 1"),
        ("left: int\n    right: int", "right: int\n    left: int", "17 3 1"),
    ]
    source = CONSTANT
    for old, new, printed in edits:
        source = source.replace(old, new)
        (folder / "constant.py").write_text(source)
        assert run(folder).stdout.strip() == printed, new
    assert len(list(folder.glob("__pycache__/*"))) == 2


def test_a_filled_cache_is_used_when_it_is_read_only(folder, tmp_path):
    # The superuser can write anywhere, so file modes would not do.
    refuse = "import tempfile\nwritable = tempfile.TemporaryFile\ntempfile.TemporaryFile = "
    refuse += "lambda dir: writable(dir=dir / 'absent' if dir.name == '__pycache__' else dir)"
    home = {"XDG_CACHE_HOME": str(tmp_path / "home"), "HOME": str(tmp_path / "home")}
    assert run(folder, refuse, **home).stdout == "1 1 2\n"
    (folder / "constant.py").write_text(CONSTANT.replace("VALUE = 1", "VALUE = 2"))
    assert run(folder, refuse, **home).stdout == "2 1 1\n"
    assert run(folder, refuse, **home).stdout == "2 1 2\n"
    assert len(list(tmp_path.glob("home/**/*.nbc"))) == 1


def test_no_kernel_of_the_package_depends_on_an_address():
    """Its fingerprint would differ in each process, and it would never be loaded."""
    code = """
import sys, types, skgarch.stats
from skgarch._numeric.fingerprint import fingerprint
for name in sorted(name for name in sys.modules if name.startswith("skgarch.")):
    for value in vars(sys.modules[name]).values():
        kernels = getattr(value, "kernels", value)
        is_callback = isinstance(value, types.FunctionType) and "work" in value.__annotations__
        if hasattr(kernels, "py_func") or type(kernels).__name__ == "Kernels" or is_callback:
            print(name, fingerprint(kernels).hex())
"""
    first, second = (subprocess.check_output([sys.executable, "-c", code]) for _ in range(2))
    assert first == second and len(first.splitlines()) > 100


def test_disabling_the_compiler_is_named(folder):
    with pytest.raises(subprocess.CalledProcessError) as failed:
        run(folder, NUMBA_DISABLE_JIT="1")
    assert "Unset NUMBA_DISABLE_JIT" in failed.value.stderr


@pytest.mark.parametrize("cut", [True, False], ids=["cut", "flipped"])
def test_a_damaged_file_is_replaced(folder, cut):
    for path in folder.glob("__pycache__/*.nbc"):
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
