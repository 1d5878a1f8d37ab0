"""Permanent subsidies, through both stages."""

import pytest

pytestmark = pytest.mark.slow
