"""The JSON Schema of scenario files, for editors. `make schema` writes it to docs/."""

import json
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from scenarios.names import OTHER_NAMES
from scenarios.reader import KINDS


class _AsWritten(GenerateJsonSchema):
    """Any number may be arithmetic in a string, and TOML has no null."""

    def float_schema(self, schema: Any) -> dict[str, Any]:
        return {"type": ["number", "string"]}

    int_schema = float_schema

    def nullable_schema(self, schema: Any) -> dict[str, Any]:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> dict[str, Any]:
        return self.generate_inner(schema["schema"])

    def tagged_union_schema(self, schema: Any) -> dict[str, Any]:
        """The choices overlap, as a word such as "infinite" could be arithmetic too."""
        return {"anyOf": super().tagged_union_schema(schema)["oneOf"]}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def schema() -> dict[str, Any]:
    """It gives the keys and their shapes. Rules between keys are left to `spectraq check`."""
    kinds = [(kind, "validation") for kind in KINDS.values()]
    references, whole = models_json_schema(kinds, schema_generator=_AsWritten)  # type: ignore[arg-type]
    tables = whole["$defs"]
    for table in tables.values():
        if "description" in table:  # What follows is for Python's help().
            table["description"] = table["description"].partition("\n\nArgs:")[0]
    del tables["Distribution"]["properties"]["sampler"]
    keys = tables["Breakdowns"]["properties"]
    keys |= {other: keys[name] for other, name in OTHER_NAMES.items() if name in keys}
    keys = tables["Source"]["properties"]
    keys["class"] = keys["job_class"]
    return {
        "$schema": GenerateJsonSchema.schema_dialect,
        "title": "spectraq scenario",
        "anyOf": list(references.values()),
        "$defs": tables,
    }


if __name__ == "__main__":
    print(json.dumps(schema(), indent=1))
