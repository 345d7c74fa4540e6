"""Typed, validated settings, and one error that names all their faults."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Annotated, Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from apnealab.errors import ApnealabError

Name = Annotated[str, Field(pattern=r"^[a-z0-9][a-z0-9_-]*$")]  # safe in a path and a command
Count = Annotated[int, Field(ge=1)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(gt=0, lt=1)]
Probability = Annotated[float, Field(ge=0, le=1)]


class Settings(BaseModel):
    """Frozen and strictly typed settings, which refuse an unknown key."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


AnySettings = TypeVar("AnySettings", bound=Settings)


def validate(kind: type[AnySettings], content: object, where: str) -> AnySettings:
    """Return the content as settings of this kind, or raise one error that names each faulty key.

    `where` starts each complaint, and the key follows it.
    """
    try:
        return kind.model_validate(content)
    except ValidationError as error:
        raise ApnealabError("\n".join(where + _complaint(problem) for problem in error.errors())) from None


def check_keys(kind: type[Settings], content: object, where: str) -> None:
    """Do as `validate` does, but let values pass that are wrong only together."""
    try:
        kind.model_validate(content)
    except ValidationError as error:
        if any(problem["loc"] or "unknown key" in problem["msg"] for problem in error.errors()):
            validate(kind, content, where)


def _complaint(problem: ErrorDetails) -> str:
    key = ".".join(str(part) for part in problem["loc"] if part != "[key]")
    if problem["type"] == "value_error":
        cause = str(problem["ctx"]["error"])
    else:
        named = {"extra_forbidden": "unknown key", "missing": "missing key"}
        cause = named.get(problem["type"], f"{problem['msg']}, not {problem['input']!r}")
    return f"{key}: {cause}" if key else cause


@dataclass
class Faults:
    """The errors found in one file so far, to be raised together. `where` starts each, and the key follows it."""

    where: str
    lines: list[str] = field(default_factory=list)

    def add(self, key: str, cause: str) -> None:
        self.lines.append(f"{self.where}{key}: {cause}")

    def require(self, key: str, value: object, choices: Collection[object], among: str) -> bool:
        """Return whether a value is one of the choices, and complain if it is not."""
        if value not in choices:
            self.add(key, f"{value!r} is not in {among} ({', '.join(map(str, choices))})")
        return value in choices

    def validate(self, kind: type[AnySettings], content: object) -> AnySettings:
        """Return the content as settings. If it has faults, they are noted, and the settings lack the faulty keys."""
        with self.checking():
            return validate(kind, content, self.where)
        return _valid_keys(kind, content)

    @contextmanager
    def checking(self) -> Iterator[None]:
        """Note the error that a check raises, and go on. A check that trips over an earlier fault just ends."""
        try:
            yield
        except ApnealabError as error:
            self.lines += str(error).splitlines()
        except Exception:
            if not self.lines:
                raise

    def raise_any(self) -> None:
        """Raise one error with each complaint, if there are any."""
        if self.lines:
            raise ApnealabError("\n".join(dict.fromkeys(self.lines)))


def _valid_keys(kind: type[AnySettings], content: object) -> AnySettings:
    """Return settings that hold the keys without a fault. Reading any other raises AttributeError."""
    settings = kind.model_construct()
    if not isinstance(content, dict):
        vars(settings).clear()
        return settings
    for name in content.keys() & kind.model_fields.keys():
        vars(settings).pop(name, None)  # its default would lead to complaints about what the user never wrote
        with suppress(ValidationError):
            vars(settings)[name] = _valid_value(kind.model_fields[name].rebuild_annotation(), content[name])
    return settings


def _valid_value(annotation: Any, value: object) -> object:
    """Return a valid value, or the valid keys of a section or of each entry of a mapping."""
    try:
        return TypeAdapter(annotation).validate_python(value, strict=True)
    except ValidationError:
        # The type itself, or the first of `Annotated[type, ...]` or `type | None`.
        for kind in (annotation, *get_args(annotation)[:1]):
            if get_origin(kind) is dict and isinstance(value, dict):
                _, entry_kind = get_args(kind)
                return {name: _valid_value(entry_kind, entry) for name, entry in value.items()}
            if isinstance(kind, type) and issubclass(kind, Settings):
                return _valid_keys(kind, value)
        raise
