"""The yardstick: a plain DRF view that does one ORM select and one insert."""

from django.db import models
from django.urls import path
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from config import urls
from sites.models import Site


class Note(models.Model):
    site_number = models.BigIntegerField()
    text = models.CharField(max_length=128)

    class Meta:
        app_label = "benchmarks"


class BaselineView(APIView):
    authentication_classes = permission_classes = throttle_classes = ()

    def post(self, request: Request, site: str) -> Response:
        note = Note(site_number=Site.objects.get(slug=site).pk, text=request.data["call_id"])
        note.save()
        return Response({"id": note.pk})


# Last, so that it pays at least as much for routing as the real route does.
urlpatterns = [*urls.urlpatterns, path("api/v1/sites/<str:site>/baseline", BaselineView.as_view())]
