"""The kernel cache, on a small package of its own; and that warming up misses no kernel."""

import importlib
import subprocess
import sys
import tempfile
from contextlib import suppress

import numba
import pytest
from numba.core import config, event
from numba.extending import is_jitted

import treecast
from tests.algorithms.oracle import able
from tests.algorithms.test_auto import KINDS, instance
from treecast.algorithms.kernels import first_run, jit
from treecast.algorithms.warmup import warm_up

IMPORT = "from treecast.algorithms.kernels.jit import lean_kernel, step\n"
CALLER = "from toy.callee import base\n@lean_kernel\ndef answer(n):\n    return base() + n\n"


class Toy:
    """A kernel that calls a step in another file."""

    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "__pycache__"
        folder.mkdir()
        (folder / "__init__.py").touch()
        (folder / "caller.py").write_text(IMPORT + CALLER)
        self.write_callee(40)

    def write_callee(self, value):
        (self.folder / "callee.py").write_text(f"{IMPORT}@step\ndef base():\n    return {value}\n")

    def forget(self):
        for name in ("toy", "toy.caller", "toy.callee"):
            sys.modules.pop(name, None)
        for memo in (jit._stamp, jit._imports, jit._source):
            memo.cache_clear()
        importlib.invalidate_caches()

    def run(self):
        """Call the kernel as a new process would. Return its answer, and how it got its code."""
        self.forget()
        kernel = importlib.import_module("toy.caller").answer
        return kernel(2), "loaded" if kernel.stats.cache_hits else "compiled"


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    yield (toy := Toy(tmp_path / "toy"))
    toy.forget()


def make_read_only(folder, monkeypatch):
    """Numba tries a folder by making a temporary file there. File modes would not stop root."""
    make = tempfile.TemporaryFile

    def refuse_or_make(dir):
        if dir.startswith(str(folder)):
            raise PermissionError(dir)
        return make(dir=dir)

    monkeypatch.setattr(tempfile, "TemporaryFile", refuse_or_make)


def test_a_kernel_is_compiled_once_and_again_when_a_callee_changes(toy):
    assert [toy.run(), toy.run()] == [(42, "compiled"), (42, "loaded")]
    toy.write_callee(50)
    assert [toy.run(), toy.run()] == [(52, "compiled"), (52, "loaded")]


def test_old_code_under_a_new_index_is_not_used(toy):
    toy.run()
    (code,) = toy.cache.glob("*.nbc")
    old = code.read_bytes()
    toy.write_callee(50)
    toy.run()
    code.write_bytes(old)
    assert toy.run() == (52, "compiled")


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_replaced(toy, pattern):
    toy.run()
    (file,) = toy.cache.glob(pattern)
    file.write_bytes(file.read_bytes()[:40])
    assert [toy.run(), toy.run()] == [(42, "compiled"), (42, "loaded")]


def test_a_read_only_install_uses_the_users_cache(toy, monkeypatch):
    make_read_only(toy.folder, monkeypatch)
    assert [toy.run(), toy.run()] == [(42, "compiled"), (42, "loaded")]
    assert not list(toy.cache.glob("*.nb?"))


@pytest.mark.parametrize("home_too", [False, True])
def test_code_compiled_ahead_is_used_by_a_read_only_install(toy, home_too, monkeypatch):
    toy.run()
    make_read_only(toy.folder.parent if home_too else toy.folder, monkeypatch)
    assert toy.run() == (42, "loaded")


def test_with_nowhere_to_write_kernels_still_run(toy):
    toy.cache.touch()
    (toy.folder.parent / "home").touch()
    assert [toy.run(), toy.run()] == [(42, "compiled")] * 2


def test_compiling_is_announced_once_and_only_for_treecasts_kernels(toy, capsys):
    def ours():
        return 1

    ours.__module__ = jit.__name__
    numba.njit(ours)()  # the installed listener may not have had its say yet
    capsys.readouterr()
    with event.install_listener("numba:compile", jit._Notice()):
        toy.run()
        assert not capsys.readouterr().err
        assert numba.njit(ours)() == numba.njit(ours)()
    assert capsys.readouterr().err.count("compiling routing kernels") == 1


def test_nothing_is_left_to_compile_after_warming_up(request):
    script = "from tests.algorithms.test_jit import solve_when_warm; solve_when_warm()"
    subprocess.run([sys.executable, "-c", script], cwd=request.config.rootpath, check=True)


def solve_when_warm():
    """Runs in a new process, where no other test has loaded a kernel."""

    def signatures():
        ours = [module for name, module in sys.modules.items() if name.startswith("treecast.")]
        found = (value for module in ours for value in vars(module).values())
        return {kernel: len(kernel.signatures) for kernel in found if is_jitted(kernel)}

    warm_up()
    warm = signatures()
    for kind, request in KINDS.items():
        for destinations in (1, 8):
            ends = instance(1, sources=1, destinations=destinations)
            for name in able(*ends, **request):
                with suppress(treecast.NoRouteFound, treecast.Infeasible):
                    treecast.solve(*ends, name, **request, time_limit=0.05 if request else 0.3)
                assert signatures() == warm, f"{name} compiled a kernel for {kind}"
    assert not first_run.has_interpreted()
