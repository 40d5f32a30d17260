"""Any system's JSON, read by a mapping that an administrator writes."""
