"""The `control` section of an inverter. Its keys are those of the law that it names."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import SerializerFunctionWrapHandler, model_serializer

from ..base import POSITIVE, Model, derived
from ..datasheet import Datasheet, HenriesOrPerUnit, OhmsOrPerUnit, only_read

if TYPE_CHECKING:
    from kappagrid.scenarios.laws.catalogue import Source


class Impedance(Datasheet):
    """A series resistance and inductance in each phase. `pu` or `%` is on the inverter's rating."""

    inductance: Annotated[HenriesOrPerUnit, POSITIVE] = derived()
    resistance: OhmsOrPerUnit = derived()
    reactance: Annotated[OhmsOrPerUnit, POSITIVE] | None = only_read()
    """At the system's frequency, in place of `inductance`."""


class Control(Model, extra="allow"):
    """A law of your own, or an installed one. Its other keys are the fields of its class."""

    type: str
    """The name that `--law`, `laws=` or an entry point gives it."""

    if TYPE_CHECKING:

        def __getattr__(self, key: str) -> Any: ...

    @classmethod
    def of(
        cls, name: str, parameters: dict[str, Any], given: Iterable[str], source: "Source"
    ) -> "Control":
        control = cls.model_construct({"type", *given}, type=name)
        control.parameters.update(parameters)
        vars(control)["_source"] = source
        return control

    @property
    def parameters(self) -> dict[str, Any]:
        assert self.model_extra is not None
        return self.model_extra

    @property
    def source(self) -> "Source":
        return vars(self)["_source"]

    @model_serializer(mode="wrap")
    def _keep_nulls(self, serialise: SerializerFunctionWrapHandler, info: Any) -> Any:
        """A parameter that was set to null would otherwise come back as its default."""
        for value in self.parameters.values():
            if isinstance(value, Model):
                value.model_rebuild()  # After unpickling, pydantic before 2.14 does not do this.
        nulls = [key for key, value in self.parameters.items() if value is None]
        return serialise(self) | dict.fromkeys(nulls if info.exclude_none else ())
