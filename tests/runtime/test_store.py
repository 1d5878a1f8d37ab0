"""Programs on disk: loaded only where nothing has changed, bounded, private and self-healing."""

import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import pytest

import infrajax
from infrajax import InputError, estimation
from infrajax.numerics import compiling
from infrajax.numerics.polynomials import exponents, monomials
from infrajax.runtime import executables, identity
from infrajax.runtime.precision import enable_x64
from infrajax.runtime.store import Store

VALUES = np.arange(6.0).reshape(3, 2)
_SCRIPT = """
import sys, numpy
from infrajax import estimation
from infrajax.numerics import compiling, padding
estimation.keep_programs(sys.argv[1])
print(compiling.jit(padding.probe)(numpy.ones(())))
"""


@pytest.fixture
def run(tmp_path, count_traces):
    """Call a function as a new process would. Gives its value, and whether it was traced."""
    before = executables.use_store(None)
    estimation.keep_programs(tmp_path)

    def call(function, *arguments):
        executables._slot.cache_clear()
        compiling._jitted.cache_clear()
        with count_traces() as traces:
            return np.asarray(compiling.filter_jit(function)(*arguments)), bool(traces)

    yield call
    executables.use_store(before)


def powers(degree):
    return exponents(2, degree)


def test_a_program_is_loaded_only_for_the_same_call(run, monkeypatch):
    first, traced = run(monomials, VALUES, powers(2))
    again, traced_again = run(monomials, VALUES + 0, powers(2))
    assert traced and not traced_again and (first == again).all()
    assert run(monomials, VALUES, powers(1))[0].shape == (3, 3)
    assert run(monomials, VALUES[:2], powers(2))[1]
    with enable_x64(False):
        assert run(monomials, VALUES, powers(2))[0].dtype == np.float32
    with jax.default_matmul_precision("bfloat16"):
        assert run(monomials, VALUES, powers(2))[1]
    newer = (*identity.installation()[:-1], "99.0")
    monkeypatch.setattr(identity, "installation", lambda: newer)
    assert run(monomials, VALUES, powers(2))[1]


def test_a_jobs_programs_are_loaded_ahead_of_its_next_run(run, monkeypatch, tmp_path):
    with executables.loading_ahead("job"):
        expected = run(monomials, VALUES, powers(2))[0]
    threads, begun, open_saved = [], threading.Event(), executables.open_saved

    def watched(*arguments):
        threads.append(threading.current_thread())
        begun.set()
        return open_saved(*arguments)

    monkeypatch.setattr(executables, "open_saved", watched)
    with executables.loading_ahead("job"):
        assert begun.wait(60)
        found, traced = run(monomials, VALUES, powers(2))
        assert (found == expected).all() and not traced
        assert len(threads) == 1 and threads[0] is not threading.current_thread()
        assert run(monomials, VALUES, powers(1))[0].shape == (3, 3)
    for entry in tmp_path.glob("programs*/*"):
        if entry.stat().st_size > 1000:  # the programs go, and the list of them stays
            entry.unlink()
    with executables.loading_ahead("job"):
        assert run(monomials, VALUES, powers(2))[1]


def test_a_class_method_is_known_without_tracing():
    assert identity.describe(compiling.separate(Store.under)[1])


def test_a_users_own_function_is_known_by_what_it_computes(run):
    for factor in (2, 3):
        namespace = {"__name__": "mine", "factor": factor}
        exec("def model(x): return factor * x", namespace)
        np.testing.assert_array_equal(run(namespace["model"], VALUES)[0], factor * VALUES)


def test_a_users_function_that_closes_over_other_data_is_compiled_again(run):
    for data in (np.arange(5000.0), np.arange(5000.0)[::-1]):
        namespace = {"__name__": "mine", "data": data}
        exec("def model(x): return x * data", namespace)
        np.testing.assert_array_equal(run(namespace["model"], np.ones(()))[0], data)


@pytest.mark.slow
def test_an_edited_model_is_compiled_again(tmp_path):
    package = shutil.copytree(Path(infrajax.__file__).parent, tmp_path / "infrajax")
    source = (file := package / "numerics/padding.py").read_text()
    for factor in (2, 30):
        file.write_text(f"{source}\nFACTOR = {factor}\ndef probe(x): return FACTOR * x")
        command = [sys.executable, "-c", _SCRIPT, "cache"]
        assert float(subprocess.check_output(command, cwd=tmp_path)) == factor


@pytest.mark.parametrize("damage", [lambda x: x[:99], lambda x: x[:-9] + bytes(9), lambda x: b""])
def test_a_damaged_entry_heals(run, tmp_path, damage):
    expected = run(monomials, VALUES, powers(2))[0]
    (entry,) = tmp_path.glob("programs*/*")
    entry.write_bytes(damage(entry.read_bytes()))
    for traced in (True, False):
        found = run(monomials, VALUES, powers(2))
        assert (found[0] == expected).all() and found[1] == traced


def test_the_least_recently_used_entries_make_room(tmp_path):
    store = Store(tmp_path, 3500)
    for age, key in enumerate("abc"):
        store.write(key, bytes(1000))
        os.utime(tmp_path / key, (age, age))
    store.read("a")
    store.write("d", bytes(1000))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "c", "d"]


def test_a_reader_never_sees_half_an_entry(tmp_path):
    store, contents = Store(tmp_path, 2**30), [bytes([n]) * 200_000 for n in range(4)]

    def work(number):
        store.write("key", contents[number % 4])
        return store.read("key")

    with ThreadPoolExecutor(4) as pool:
        assert all(found in contents for found in pool.map(work, range(100)))


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="the folder's mode is Unix's")
def test_a_folder_that_others_can_write_is_not_used(tmp_path):
    folder = Store.under(tmp_path).folder
    assert folder.stat().st_mode & 0o777 == 0o700
    folder.chmod(0o777)
    assert Store.under(tmp_path) is None
    with pytest.raises(InputError, match="only you can open"):
        estimation.keep_programs(tmp_path)
