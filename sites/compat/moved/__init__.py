"""Where each module and name of an earlier release is now. `old_paths` keeps them working.

A key is a module, or `module:name`, as released. A value may itself be an old path. The tables
cover all four packages. They live here because a copy of `sites/` must work alone.
"""

from importlib import import_module
from pkgutil import iter_modules

MOVED: dict[str, str] = {}
for _table in iter_modules(__path__):
    MOVED.update(import_module(f"{__name__}.{_table.name}").MOVED)
