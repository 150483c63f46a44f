"""The types of the console's page, made from the server's."""

import json
from pathlib import Path
from typing import Any

from pydantic.json_schema import models_json_schema

from psybci.api.operating import views
from psybci.console import schema

FILE = Path(schema.__file__).with_name("page") / "types.d.ts"
PLAIN = {"integer": "number", "object": "Record<string, any>"}


def type_of(part: dict[str, Any]) -> str:
    if "$ref" in part:
        return part["$ref"].rpartition("/")[2]
    if "enum" in part or "anyOf" in part:
        return " | ".join(
            [*map(json.dumps, part.get("enum", ())), *map(type_of, part.get("anyOf", ()))]
        )
    if "prefixItems" in part:
        return f"[{', '.join(map(type_of, part['prefixItems']))}]"
    if part.get("type") == "array":
        return f"Array<{type_of(part['items'])}>"
    return PLAIN.get(kind := part.get("type", "any"), kind)


def declarations() -> str:
    sent = schema.State, views.Overview, views.PersonFile, views.Verdict, views.RigForm
    models = [(each, "serialization") for each in sent]
    lines = ["// Made from the server's classes by tools/console_types.py."]
    for name, model in models_json_schema(models)[1]["$defs"].items():
        fields = (f"  {key}: {type_of(part)};" for key, part in model["properties"].items())
        lines += [f"export interface {name} {{", *fields, "}"]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    FILE.write_text(declarations(), encoding="utf-8")
