"""Settings, routes, and running Holdcast."""

import sites  # noqa: F401 (it keeps released import paths working)

__version__ = "0.3.0"
