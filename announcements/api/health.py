from typing import Any

from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from announcements.health.verdicts import feed_problems
from announcements.measures.feed_problems import Code
from sites.api.views import KeyView


class FeedProblemSerializer(serializers.Serializer[Any]):
    code = serializers.CharField(help_text=f"Such as {', '.join(f'`{code}`' for code in Code)}")
    detail = serializers.CharField(help_text="What was seen")
    since = serializers.DateTimeField()
    cause = serializers.CharField(help_text="The likely cause")
    remedy = serializers.CharField(help_text="What to do")
    withholds = serializers.BooleanField(help_text="Callers hear no figure while it lasts")


class HealthSerializer(serializers.Serializer[Any]):
    problems = FeedProblemSerializer(many=True)


class HealthView(KeyView):
    @extend_schema(summary="See what is wrong with the site's feed", responses=HealthSerializer)
    def get(self, request: Request, site: str) -> Response:
        """The list is empty for a sound feed. Any key of the site will do."""
        return Response(HealthSerializer({"problems": feed_problems(self.live.site)}).data)
