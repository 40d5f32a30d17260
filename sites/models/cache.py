"""The table of Django's database cache. As a model, migrations make it and no command is needed."""

from django.db import models


class CacheEntry(models.Model):
    """What all web processes must agree on, such as which login codes and forms were used."""

    cache_key = models.CharField(max_length=255, primary_key=True)
    value = models.TextField()
    expires = models.DateTimeField(db_index=True)

    class Meta:
        default_permissions = ()

    def __str__(self) -> str:
        return self.cache_key
