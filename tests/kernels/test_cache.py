import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core import config

import lcn_dist
from lcn_dist.kernels.jit import kernel
from tests.commands import lcn

SOURCES = {
    "constant": "STEP = 1\n",
    "inner": "from lcn_dist.kernels.constant import STEP\nfrom lcn_dist.kernels.jit import helper\n"
    "@helper\ndef step(x):\n    return x + STEP\n",
    "outer": "from lcn_dist.kernels import inner\nfrom lcn_dist.kernels.jit import kernel\n"
    "@kernel\ndef run(x):\n    return inner.step(x)\n",
}


@pytest.fixture
def installed(tmp_path):
    """The kernels' folder in a copy of the package, with a kernel, its helper and the helper's constant."""
    ignore = shutil.ignore_patterns("__pycache__")
    kernels = (
        shutil.copytree(Path(lcn_dist.__file__).parent, tmp_path / "lcn_dist", ignore=ignore) / "kernels"
    )
    for name, source in SOURCES.items():
        (kernels / f"{name}.py").write_text(source)
    return kernels


def result_and_hits(installed, after_import=""):
    script = (
        f"from lcn_dist.kernels.outer import run\n{after_import}\nprint(run(1), len(run.stats.cache_hits))"
    )
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    output = subprocess.check_output(
        [sys.executable, "-B", "-c", script], cwd=installed.parents[1], env=environment, text=True
    )
    return tuple(map(int, output.split()))


@pytest.mark.slow
def test_an_upgrade_recompiles_the_kernels_that_it_reaches_and_no_others(installed):
    assert result_and_hits(installed) == (2, 0)
    (installed / "radix.py").write_text("")
    assert result_and_hits(installed) == (2, 1)
    (installed / "constant.py").write_text("STEP = 5\n")
    assert result_and_hits(installed) == (6, 0)


@pytest.mark.slow
def test_a_process_that_outlives_an_upgrade_leaves_no_old_code_for_the_new_version(installed):
    upgrade = "import time; time.sleep(0.05); open('lcn_dist/kernels/constant.py', 'w').write('STEP = 5')"
    assert result_and_hits(installed, upgrade) == (2, 0)
    assert result_and_hits(installed) == (6, 0)


def double(x):
    return 2 * x


def hits_of_a_fresh_kernel(argument=21):
    compiled = kernel(double)
    assert compiled(argument) == 2 * argument
    return len(compiled.stats.cache_hits)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def test_each_signature_and_each_of_numbas_options_has_its_own_entry(cache, monkeypatch):
    assert [hits_of_a_fresh_kernel(x) for x in (1, 1.25, 1, 1.25)] == [0, 0, 1, 1]
    monkeypatch.setattr(config, "BOUNDSCHECK", 1)
    assert hits_of_a_fresh_kernel() == 0


@pytest.mark.parametrize(
    "damage",
    [
        lambda _: b"",
        lambda content: content[:-9],
        lambda content: content.replace(b"\x7fELF", b"\x7fELG") + b".",
    ],
    ids=["empty", "cut short", "changed"],
)
def test_a_damaged_entry_is_a_miss_and_is_replaced(cache, damage):
    hits_of_a_fresh_kernel()
    (file,) = cache.rglob("*.nbc")
    file.write_bytes(damage(file.read_bytes()))
    assert [hits_of_a_fresh_kernel(), hits_of_a_fresh_kernel()] == [0, 1]


def test_a_full_quota_is_a_miss_and_leaves_nothing(cache, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(os, "replace", refuse)
    assert [hits_of_a_fresh_kernel(), hits_of_a_fresh_kernel()] == [0, 0]
    assert not [path for path in cache.rglob("*") if path.is_file()]


def test_only_old_entries_of_other_sources_are_deleted(cache):
    hits_of_a_fresh_kernel()
    (current,) = cache.rglob("*.nbc")
    name = current.name.partition("-")[0]
    old, recent = (current.with_name(f"{name}-{sources}-0.nbc") for sources in ("old", "recent"))
    for file in (old, recent):
        file.touch()
    for file in (old, current):
        os.utime(file, (0, 0))
    hits_of_a_fresh_kernel(1.5)
    assert [file.exists() for file in (old, recent, current)] == [False, True, True]


def test_a_file_that_ends_early_is_not_called_an_interruption(monkeypatch):
    def fail(*_, **__):
        raise EOFError

    monkeypatch.setattr("lcn_dist.api.stores.info", fail)
    with pytest.raises(EOFError):
        lcn("info", "run.zarr")
