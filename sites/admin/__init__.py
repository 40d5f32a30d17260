from sites import roles  # noqa: F401
from sites.admin import calls, keys, sites, uploads, users  # noqa: F401
