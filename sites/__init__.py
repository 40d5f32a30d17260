"""What happened at a call centre."""

from sites.compat import old_paths

old_paths.install()
