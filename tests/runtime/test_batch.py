import os
import signal
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from infrajax import InputError
from infrajax.estimation import resumable, run_batch
from infrajax.numerics.compiling import separate
from infrajax.runtime import batch, checkpoints
from infrajax.runtime.executables import default_devices
from infrajax.runtime.precision import enable_x64
from infrajax.runtime.programs import compile_chunk

ITEMS = np.linspace(0.1, 3, 11)
DATA = np.linspace(0, 1, 50)


def summarise(item, data, power):
    root = jax.lax.while_loop(
        lambda x: abs(x * x - item) > 1e-6, lambda x: (x + item / x) / 2, item + 1
    )
    return {"root": root, "moments": jnp.stack([(item * data).sum(), (data**power).mean()])}


@pytest.mark.parametrize("chunk_size", [1, 4, 32])
@pytest.mark.parametrize("threads", ["1", "3"])
def test_result_does_not_depend_on_chunks_or_threads(chunk_size, threads, monkeypatch):
    monkeypatch.setenv("INFRAJAX_THREADS", threads)
    output = run_batch(summarise, ITEMS, DATA, 2, chunk_size=chunk_size)
    assert isinstance(output["root"], np.ndarray) and output["root"].dtype == np.float64
    np.testing.assert_allclose(output["root"], ITEMS**0.5, atol=2e-6)
    np.testing.assert_allclose(output["moments"][:, 0], ITEMS * DATA.sum(), rtol=1e-14)
    np.testing.assert_allclose(output["moments"][:, 1], (DATA**2).mean(), rtol=1e-14)


def test_precision_follows_the_caller():
    with enable_x64(False):
        assert run_batch(summarise, ITEMS, DATA, 2)["root"].dtype == np.float32
    assert run_batch(summarise, ITEMS, DATA, 2)["root"].dtype == np.float64


def test_other_values_and_counts_compile_nothing(count_traces):
    run_batch(summarise, ITEMS, DATA, 2, chunk_size=4)
    with count_traces() as traces:
        run_batch(summarise, ITEMS[:3] + 1, DATA + 1, 2, chunk_size=4)
    assert traces == []


def test_items_may_be_random_keys():
    keys = jax.random.split(jax.random.key(0), 5)
    expected = jax.vmap(jax.random.normal)(keys)
    np.testing.assert_allclose(run_batch(jax.random.normal, keys, chunk_size=2), expected)


@pytest.mark.parametrize("items", [np.zeros(0), (np.zeros(2), np.zeros(3)), 1.0])
def test_items_need_one_leading_axis(items):
    with pytest.raises(InputError, match="one row for each item"):
        run_batch(jnp.sum, items)


def hungry(item, data):
    return jnp.sort(jnp.sin(item * jnp.outer(data, data)).ravel())[7]


def test_chunks_shrink_to_the_memory_budget(monkeypatch):
    programs, chunks = [], batch._chunks
    monkeypatch.setattr(batch, "_chunks", lambda p, *rest: programs.append(p) or chunks(p, *rest))
    free = run_batch(hungry, ITEMS, DATA, chunk_size=8)
    budget = programs[0].facts.bytes_per_device // 3
    np.testing.assert_allclose(
        run_batch(hungry, ITEMS, DATA, chunk_size=8, memory_budget=budget), free
    )
    assert programs[1].size == 2 and programs[1].facts.bytes_per_device <= budget


def test_an_item_beyond_memory_is_refused_before_it_runs(monkeypatch):
    monkeypatch.setenv("INFRAJAX_MEMORY_GB", "1")
    with pytest.raises(InputError, match=r"Sorting needs about [\d.]+ GB"):
        run_batch(hungry, ITEMS, np.ones(30_000), label="Sorting")


def test_batched_factorisations_are_recognised_and_finish():
    matrices = np.random.default_rng(0).random((32, 100, 100)) + 100 * np.eye(100)
    arrays, call = separate((jnp.linalg.inv, ()))
    assert not compile_chunk(call, matrices, arrays, 1, default_devices()).facts.batches_lapack
    assert compile_chunk(call, matrices, arrays, 8, default_devices()).facts.batches_lapack
    inverses = run_batch(jnp.linalg.inv, matrices, chunk_size=8)
    np.testing.assert_allclose(inverses, np.linalg.inv(matrices), atol=1e-14)


@pytest.fixture
def saved(tmp_path, monkeypatch):
    """Run a batch in a block that then fails, which leaves its progress behind."""
    monkeypatch.setattr(checkpoints, "_SECONDS_WORTH_SAVING", 0)

    def leave(*call):
        with pytest.raises(ZeroDivisionError), resumable(tmp_path / "progress"):
            run_batch(*call)
            raise ZeroDivisionError
        return tmp_path / "progress"

    return leave


def test_finished_batches_are_taken_up_and_then_deleted(saved, capsys):
    folder = saved(summarise, ITEMS, DATA, 2)
    with resumable(folder):
        output = run_batch(summarise, ITEMS, DATA, 2, label="Roots")
    assert "Roots: resuming after 11 of 11" in capsys.readouterr().err
    np.testing.assert_array_equal(output["root"], run_batch(summarise, ITEMS, DATA, 2)["root"])
    assert not folder.exists()


def test_work_that_is_quicker_to_repeat_than_to_save_is_not_saved(saved, monkeypatch):
    monkeypatch.setattr(checkpoints, "_BYTES_A_SECOND", 1)
    assert not saved(summarise, ITEMS, DATA, 2).exists()


@pytest.mark.parametrize("call", [(ITEMS + 1, DATA, 2), (ITEMS, DATA + 1e-9, 2), (ITEMS, DATA, 3)])
def test_changed_items_data_and_settings_are_detected(saved, call, capsys):
    with resumable(saved(summarise, ITEMS, DATA, 2)):
        output = run_batch(summarise, *call)
    assert "inputs have changed" in capsys.readouterr().err
    np.testing.assert_array_equal(output["moments"], run_batch(summarise, *call)["moments"])


def test_a_change_in_data_that_the_function_closes_over_is_detected(saved, capsys):
    def closing_over(data):
        return lambda item: (item * data).sum()

    data = np.arange(100_000.0)
    folder = saved(closing_over(data), ITEMS)
    with resumable(folder):
        run_batch(closing_over(np.where(data == 50_000, 0, data)), ITEMS)
    assert "inputs have changed" in capsys.readouterr().err


def test_damaged_progress_is_passed_over(saved, capsys):
    folder = saved(summarise, ITEMS, DATA, 2)
    (file,) = folder.iterdir()
    file.write_bytes(file.read_bytes()[:100])
    (folder / "mine.txt").write_text("kept")
    with resumable(folder):
        output = run_batch(summarise, ITEMS, DATA, 2)
    assert "damaged" in capsys.readouterr().err and len(output["root"]) == 11
    assert [path.name for path in folder.iterdir()] == ["mine.txt"]


def test_a_folder_that_cannot_be_written_does_not_stop_the_work(saved, tmp_path, capsys):
    (tmp_path / "progress").write_text("a file")
    saved(summarise, ITEMS, DATA, 2)
    assert "progress is not being saved" in capsys.readouterr().err


def test_ctrl_c_keeps_what_was_done(tmp_path, monkeypatch, capsys, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    monkeypatch.setattr(checkpoints, "_SECONDS_WORTH_SAVING", 0)
    monkeypatch.setenv("INFRAJAX_THREADS", "1")
    seen, released, save = [], threading.Event(), checkpoints.Checkpoint.save

    def record(item):
        seen.append(int(item))
        if item == 5:
            released.wait(60)
        return item

    def double(item):
        return 2 * jax.pure_callback(record, item, item)

    def save_or_interrupt(self, output, last=False, size=0):
        if not last and not released.is_set() and len(output()[0]) == 5:
            os.kill(os.getpid(), signal.SIGINT)
        save(self, output, last=last, size=size)

    monkeypatch.setattr(checkpoints.Checkpoint, "save", save_or_interrupt)
    items = np.arange(9, dtype=np.float32)
    with pytest.raises(KeyboardInterrupt), resumable(tmp_path):
        run_batch(double, items)
    released.set()
    with resumable(tmp_path):
        output = run_batch(double, items)
    assert "resuming after 5 of 9" in capsys.readouterr().err
    assert output.tolist() == (2 * items).tolist() and seen.count(0) == 1
