"""Print the config reference: `python scripts/config_reference.py > docs/config.md`."""

import ast
import dataclasses
import inspect
import json
import types
from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from zunfold.config.sample import Config

INTRODUCTION = """\
# Config reference

Every key of the YAML config, starting from the top level. Relative paths are relative to the
config file. An unknown key is an error. A dash under Default means that the key may be left out.

This page is made from the config model by `python scripts/config_reference.py > docs/config.md`.
"""
SCALARS = {str: "text", int: "integer", float: "number", bool: "true or false"}
BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def is_section(kind: Any) -> bool:
    return isinstance(kind, type) and (
        issubclass(kind, BaseModel) or dataclasses.is_dataclass(kind)
    )


def fields_of(section: Any) -> dict[str, FieldInfo]:
    if issubclass(section, BaseModel):
        return section.model_fields
    hints = get_type_hints(section, include_extras=True)
    body = ast.parse(inspect.getsource(section)).body[0].body
    texts = {
        field.target.id: text.value.value
        for field, text in pairwise(body)
        if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr)
    }
    found = {}
    for field in dataclasses.fields(section):
        found[field.name] = FieldInfo.from_annotated_attribute(hints[field.name], field)
        found[field.name].description = texts.get(field.name)
    return found


def limits(metadata: Any) -> Iterator[str]:
    for item in metadata:
        yield from limits(getattr(item, "metadata", ()))
        for name, sign in BOUNDS.items():
            if hasattr(item, name):
                yield f"{sign} {getattr(item, name):g}"
        if hasattr(item, "max_length"):
            yield f"(at most {item.max_length})"


def describe(kind: Any, sections: list[Any]) -> str:
    """A type in words. The sections that it mentions are added to `sections`."""
    origin, arguments = get_origin(kind), get_args(kind)
    if is_section(kind):
        if kind not in sections:
            sections.append(kind)
        return f"[{kind.__name__}](#{kind.__name__.lower()})"
    if origin is Annotated:
        return f"{describe(arguments[0], sections)} {' and '.join(limits(arguments[1:]))}".strip()
    if origin is Literal:
        return " or ".join(f"`{value}`" for value in arguments)
    if origin in (Union, types.UnionType):
        return " or ".join(describe(one, sections) for one in arguments if one is not type(None))
    if origin is dict:
        return f"{{name: {describe(arguments[1], sections)}}}"
    if origin in (list, tuple):
        items = [describe(one, sections) for one in arguments if one is not ...]
        return f"\\[{', '.join(items)}{', ...' if len(items) == 1 else ''}\\]"
    return SCALARS[kind]


def default_of(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if is_section(type(value)):
        value = {"model": value.model} if hasattr(value, "model") else None
    if value in (None, [], (), {}):
        return "-"
    return "`" + json.dumps(value).replace('"', "") + "`"


def reference() -> str:
    sections: list[Any] = [Config]
    uses: dict[Any, list[str]] = {}
    tables = {}
    for section in sections:  # grows as types mention further sections
        rows = ["| Key | Value | Default | Meaning |", "|---|---|---|---|"]
        for name, field in fields_of(section).items():
            mentioned: list[Any] = []
            kind = describe(Annotated[field.annotation, field], mentioned)
            for other in mentioned:
                uses.setdefault(other, []).append(f"`{name}`")
                if other not in sections:
                    sections.append(other)
            meaning = field.description or (mentioned[0].__doc__ if mentioned else "")
            meaning = " ".join(meaning.split()).replace("|", "\\|")
            rows.append(f"| `{field.alias or name}` | {kind} | {default_of(field)} | {meaning} |")
        tables[section] = "\n".join(rows)
    pages = [INTRODUCTION]
    for section, table in tables.items():
        keys = ", ".join(dict.fromkeys(uses.get(section, [])))
        under = keys and f"\n\nUsed under {keys}."
        pages.append(f"## {section.__name__}\n\n{inspect.getdoc(section)}{under}\n\n{table}\n")
    return "\n".join(pages)


if __name__ == "__main__":
    print(reference(), end="")
