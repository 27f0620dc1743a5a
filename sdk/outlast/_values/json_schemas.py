"""Corrects pydantic's JSON Schema where the gateway would refuse what pydantic itself writes."""

import enum
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonRef, JsonSchemaValue
from pydantic_core import core_schema


class SchemaOfWrittenJson(GenerateJsonSchema):
    def enum_schema(self, schema: core_schema.EnumSchema) -> JsonSchemaValue:
        described = super().enum_schema(schema)
        if issubclass(schema["cls"], enum.Flag):  # Members may be combined, and there may be none.
            described.pop("enum", None)
            described.pop("const", None)
        return described

    def generate_inner(self, schema: Any) -> JsonSchemaValue:
        described = super().generate_inner(schema)
        if reference := described.get("propertyNames", {}).get("$ref"):
            keys = self.get_schema_from_definitions(JsonRef(reference)) or {}
            if keys.get("type") != "string":  # A key is text in JSON, also that of an enum of numbers.
                del described["propertyNames"]
        return described
