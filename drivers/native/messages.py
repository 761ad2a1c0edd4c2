"""The first public name of `drivers.messages`."""

from drivers.messages import *  # noqa: F403
from drivers.messages import __all__  # noqa: F401
