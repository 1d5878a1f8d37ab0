"""Every model function and its gradient lowers for CUDA and TPU. No device is needed for that."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from infrajax import _MODELS
from infrajax.cli.probes import probes_of, with_gradient


def faults(probe, bits, platforms):
    """What would be slow or wrong on an accelerator. The export itself refuses host callbacks."""
    function, arrays = with_gradient(probe)
    text = jax.export.export(function, platforms=platforms)(*arrays).mlir_module()
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    found = set()
    if any("f32>" in line and "HIGHEST" not in line for line in products):
        found.add("rounded matrix product")
    if bits == 32 and "f64>" in text:
        found.add("double precision")
    return found


@pytest.mark.slow
@pytest.mark.parametrize("bits, platforms", [(64, ["cuda"]), (32, ["cuda", "tpu"])])
@pytest.mark.parametrize("model", _MODELS)
def test_model_lowers_for_accelerators(model, bits, platforms):
    # Outside a public function, so that each function must ask for exact products itself.
    with jax.enable_x64(bits == 64):
        probes = probes_of(model, bits)
        found = {name: faults(probe, bits, platforms) for name, probe in probes.items()}
    assert found
    assert [(name, kinds) for name, kinds in found.items() if kinds] == []


def test_the_check_sees_callbacks_and_rounded_products():
    def careless(x):
        fixed = jax.lax.stop_gradient(x)
        return x @ jax.pure_callback(np.sin, fixed, fixed)

    with jax.enable_x64(False):
        arguments, platforms = (jnp.eye(2),), ["cuda", "tpu"]
        assert faults((lambda x: x @ x, arguments), 32, platforms) == {"rounded matrix product"}
        with pytest.raises((NotImplementedError, ValueError), match="callback"):
            faults((careless, arguments), 32, platforms)
