"""Long studies, written as tests: `pytest -n 2 benchmarks/studies`.

They run under the settings of `tests/conftest.py`, and import the fixtures of `tests/` by name.
"""

from tests.conftest import *  # noqa: F403
