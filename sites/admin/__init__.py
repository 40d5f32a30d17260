from sites.admin import (  # noqa: F401
    audit,
    calls,
    classes,
    hours,
    imports,
    keys,
    queues,
    sites,
    uploads,
    users,
)
