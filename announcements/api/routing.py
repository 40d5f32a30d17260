from typing import Any

from django.utils import timezone
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from announcements.api.announcements import LanguageField, place_fields
from announcements.api.flat_reply import DialplanView
from announcements.models.phones import MAX_HANDICAP_SECONDS
from announcements.routing.all_closed import all_closed
from announcements.routing.ranking import Candidate, permitted_candidates, rank_sites
from sites.api.fields import BoundedDictField, NamesField, optional_text
from sites.api.views import example, validate
from sites.records.events import MAX_CALL_ID_LENGTH
from sites.store.directory import ChoiceError


class RoutingQuestionSerializer(serializers.Serializer[Any]):
    def get_fields(self) -> dict[str, Any]:
        return {
            **place_fields(),
            "call_id": optional_text(MAX_CALL_ID_LENGTH, "Makes a retry count once"),
            "sites": NamesField(
                longest_name=50,
                required=False,
                allow_empty=False,
                max_length=100,
                help_text="The candidates. Default: this site and all its routing targets",
            ),
            "handicap_seconds": BoundedDictField(
                child=serializers.IntegerField(
                    min_value=-MAX_HANDICAP_SECONDS, max_value=MAX_HANDICAP_SECONDS
                ),
                max_length=1000,
                default=dict,
                help_text="By site, in place of the administrator's",
            ),
            "reserve": serializers.BooleanField(
                default=True, help_text="Count this caller at the best site from now on"
            ),
            "language": LanguageField(),
        }


class PlaceSerializer(serializers.Serializer[Any]):
    site = serializers.CharField()
    expected_wait_seconds = serializers.FloatField(help_text="Without the handicap")
    handicap_seconds = serializers.IntegerField()
    ahead = serializers.IntegerField()
    on_the_way = serializers.IntegerField(help_text="Callers sent there who have not yet arrived")


class SkipSerializer(serializers.Serializer[Any]):
    site = serializers.CharField()
    reason = serializers.ChoiceField(
        ["closed", "silent", "not_answering", "no_such_class", "no_such_queue", "feed_problem"]
    )


class RankingSerializer(serializers.Serializer[Any]):
    site = serializers.CharField(allow_null=True, help_text="The best; null if all were skipped")
    ranking = PlaceSerializer(many=True)
    skipped = SkipSerializer(many=True)
    status = serializers.ChoiceField(
        ["closed", "disabled"],
        required=False,
        help_text="With the next three, only if every site is closed. `disabled` on trial",
    )
    text = serializers.CharField(required=False)
    ssml = serializers.CharField(required=False)
    opens_at = serializers.CharField(
        required=False, help_text="The first opening, in UTC; may be null"
    )


class RoutingView(DialplanView):
    @extend_schema(
        summary="Rank sites by expected wait",
        request=RoutingQuestionSerializer,
        responses=RankingSerializer,
        examples=example("Every target", {"call_id": "call-1", "class": "A"}),
    )
    def post(self, request: Request, site: str) -> Response:
        """Ranks only this site and those that an administrator has made its routing targets."""
        fields = validate(RoutingQuestionSerializer, request.data)
        candidates = _chosen(permitted_candidates(self.live.site), fields)
        asked = (fields[name] for name in ("class", "call_id", "reserve", "queue"))
        places, skipped = rank_sites(self.live.site, candidates, *asked)
        if not places and all(skip.reason.startswith("no_such") for skip in skipped):
            raise serializers.ValidationError(self._choices(fields))
        best = places[0].site if places else None
        found: dict[str, Any] = {"site": best, "ranking": places, "skipped": skipped}
        question = fields["queue"], fields["class"], timezone.now(), fields["language"]
        if not places and (closed := all_closed(self.live, skipped, *question)):
            opens_at = closed.opens_at and closed.opens_at.isoformat()
            found |= closed._asdict() | {"opens_at": opens_at}
        return Response(RankingSerializer(found).data)

    def _choices(self, fields: dict[str, Any]) -> dict[str, str]:
        cause = "None of these sites has such a queue and class."
        try:
            self.live.resolve(fields["queue"], fields["class"])
        except ChoiceError as error:
            return {error.field: f"{cause} {error}"}
        return {"class": cause}


def _chosen(permitted: dict[str, Candidate], fields: dict[str, Any]) -> dict[str, Candidate]:
    slugs, handicaps = fields.get("sites", permitted), fields["handicap_seconds"]
    for name, named in (("sites", slugs), ("handicap_seconds", handicaps)):
        if set(named) - set(permitted):
            # The same reply whether or not the other site exists.
            cause = f"This key may rank only: {', '.join(permitted)}."
            raise serializers.ValidationError({name: cause})
    return {
        slug: Candidate(
            permitted[slug].site_id, handicaps.get(slug, permitted[slug].handicap_seconds)
        )
        for slug in slugs
    }
