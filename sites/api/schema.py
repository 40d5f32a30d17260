"""Adds keys and problems to the OpenAPI schema."""

from typing import Any

from drf_spectacular.extensions import OpenApiAuthenticationExtension
from drf_spectacular.openapi import AutoSchema
from rest_framework import serializers

from sites.api.problems import MEDIA_TYPE

_PROBLEMS = {
    "400": "Bad input; `errors` names each field",
    "401": "No key, or an unknown or revoked one",
    "403": "The key lacks the scope",
    "404": "Not there, or not this key's",
    "413": "The body is too large",
    "415": "The body is in a format that this route does not take",
    "429": "Too many requests",
    "503": "The database is not answering",
}


class FieldErrorSerializer(serializers.Serializer[Any]):
    field = serializers.CharField(allow_blank=True, help_text="Such as events[3].class")
    detail = serializers.CharField()


class ProblemSerializer(serializers.Serializer[Any]):
    type = serializers.CharField()
    title = serializers.CharField()
    status = serializers.IntegerField()
    detail = serializers.CharField()

    def get_fields(self) -> dict[str, Any]:
        return super().get_fields() | {"errors": FieldErrorSerializer(many=True, required=False)}


class KeyScheme(OpenApiAuthenticationExtension):
    target_class = "sites.api.access.KeyAuthentication"
    name = "key"

    def get_security_definition(self, auto_schema: AutoSchema) -> dict[str, str]:
        return {"type": "http", "scheme": "bearer", "description": "From `holdcast create_key`"}


class Schema(AutoSchema):
    def get_operation(self, *args: Any, **kwargs: Any) -> dict[str, Any] | None:
        operation = super().get_operation(*args, **kwargs)
        if operation:
            schema = self.resolve_serializer(ProblemSerializer(), "response").ref
            content: dict[str, Any] = {MEDIA_TYPE: {"schema": schema}}
            for renderer in self.view.get_renderers():
                if renderer.format != "json":
                    content[renderer.media_type] = {"schema": {"type": "string"}}
            for status, description in _PROBLEMS.items():
                reply = {"description": description, "content": content}
                operation["responses"].setdefault(status, reply)
        return operation
