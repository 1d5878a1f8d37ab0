"""Importing pyfixest without its side effect."""

import logging
from typing import Any


def import_pyfixest() -> Any:
    """pyfixest, whose import would otherwise make every library print its INFO messages."""
    root, placeholder = logging.getLogger(), logging.NullHandler()
    root.addHandler(placeholder)  # `logging.basicConfig` leaves a logger with a handler alone
    try:
        import pyfixest.estimation
    finally:
        root.removeHandler(placeholder)
    return pyfixest
