"""The first home of `outputs.results`, which programs may still import."""

from ..outputs.results import *  # noqa: F403
from ..outputs.results import __all__ as __all__
