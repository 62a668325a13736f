"""The first home of `outputs.report`, which programs may still import."""

from ..outputs.report import *  # noqa: F403
from ..outputs.report import __all__ as __all__
