"""What comes in: recordings, tables of centres and the book's data sets."""

from importlib import import_module
from types import ModuleType


def __getattr__(name: str) -> ModuleType:
    """`sf.io.results` and its kin, which have moved to `outputs`, still need no import."""
    if name in ("exports", "report", "results", "runs"):
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
