"""Any system's own webhooks, through a mapping."""
