"""Who may ring a caller back."""

from django.db import models

from sites.models import Site
from sites.models.calls import CALL_ID


class CallbackClaim(models.Model):
    """One dialler's right to make one attempt. It goes some time after it has run out."""

    site = models.ForeignKey(Site, models.CASCADE, related_name="callback_claims", db_index=False)
    call_id = models.CharField("call id", **CALL_ID)
    dialler = models.CharField(max_length=128)
    attempt = models.PositiveSmallIntegerField()  # from 1
    expires_at = models.DateTimeField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["site", "call_id"], name="claim_once")]

    def __str__(self) -> str:
        return f"Claim on {self.call_id}"
