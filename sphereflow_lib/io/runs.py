"""The first home of `outputs.runs`, which programs may still import."""

from ..outputs.runs import *  # noqa: F403
from ..outputs.runs import __all__ as __all__
