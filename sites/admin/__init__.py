from sites import roles  # noqa: F401
from sites.admin import calls  # noqa: F401
