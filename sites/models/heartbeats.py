from django.db import models


class Heartbeat(models.Model):
    """When a worker of this queue was last known to be running."""

    queue = models.CharField(max_length=100, primary_key=True)
    at = models.DateTimeField()

    def __str__(self) -> str:
        return f"Worker of the queue {self.queue}"
