"""What is chosen for a GPU or a TPU before JAX starts."""

import jax
import pytest

from infrajax import options
from infrajax.runtime.processes import join_processes


@pytest.mark.parametrize(
    ("platforms", "has_library", "device", "bits"),
    [
        ("", True, "accel0", 32),
        ("", True, "null", 64),
        ("", False, "accel0", 64),
        ("cpu", True, "accel0", 64),
        ("tpu,cpu", True, "null", 32),
    ],
)
def test_only_a_tpu_defaults_to_32_bits(
    monkeypatch, tmp_path, platforms, has_library, device, bits
):
    monkeypatch.setenv("JAX_PLATFORMS", platforms)
    monkeypatch.setattr(options, "find_spec", lambda name: object() if has_library else None)
    (tmp_path / device).touch()
    assert options.default_precision(tmp_path) == bits


@pytest.mark.parametrize(
    ("host", "gpus", "expected"),
    [
        ("127.0.0.1", "4,5,6", [2]),
        ("localhost", "0,1", [0]),
        ("localhost", "3", None),
        ("node1", "0,1,2", None),
    ],
)
def test_processes_on_one_machine_get_a_gpu_each(monkeypatch, host, gpus, expected):
    given = {}
    monkeypatch.setattr(jax.distributed, "initialize", lambda *_, **named: given.update(named))
    monkeypatch.setattr(jax.config, "update", lambda *_: None)
    monkeypatch.setenv("INFRAJAX_COORDINATOR", f"{host}:29500")
    monkeypatch.setenv("INFRAJAX_PROCESSES", "3")
    monkeypatch.setenv("INFRAJAX_PROCESS_ID", "2")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", gpus)
    join_processes()
    assert given["local_device_ids"] == expected
