"""A user's own control law."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, JsonValue, field_validator, model_validator

from bessd.config.schema import NonNegative, SettingError
from bessd.config.services.entry import Entry
from bessd.user_service import find_service

_imports = ContextVar("imports", default=True)


@contextmanager
def without_user_code() -> Iterator[None]:
    """For a command that runs no service. An operator's stop must not depend on a user's module."""
    token = _imports.set(False)
    try:
        yield
    finally:
        _imports.reset(token)


class PythonEntry(Entry):
    model_config = ConfigDict(populate_by_name=True)

    kind: Literal["python"]
    class_path: Annotated[str, Field(alias="class", max_length=300)]
    capacity_kw: NonNegative = 0
    capacity_kvar: NonNegative = 0
    options: dict[str, JsonValue] = Field(default={})

    @field_validator("class_path", mode="before")
    @classmethod
    def _named(cls, given: Any) -> Any:
        """A site that is given as a dict may hold the class itself."""
        if not isinstance(given, type):
            return given
        if "<locals>" in given.__qualname__:
            raise ValueError(f"define {given.__name__} at the top level of a module or notebook")
        return f"{given.__module__}:{given.__qualname__}"

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        if not (self.capacity_kw or self.capacity_kvar):
            raise SettingError("give capacity_kw or capacity_kvar, to which the response is cut")
        try:
            if _imports.get():
                find_service(self.class_path, self.options)
        except ValueError as error:
            raise SettingError(str(error), "class") from None
        return self

    @property
    def may_give_q(self) -> bool:
        return self.capacity_kvar > 0

    def __hash__(self) -> int:
        return hash((self.class_path, self.name))
