"""The first home of `outputs.exports`, which programs may still import."""

from ..outputs.exports import *  # noqa: F403
from ..outputs.exports import __all__ as __all__
