"""A law on one inverter: its defaults worked out, its `step` traced, and what it can do."""

import copy
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

from kappagrid.compiler.tracing.signals import Untraceable
from kappagrid.compiler.tracing.tracer import WrongResult
from kappagrid.errors import InputError
from kappagrid.law import ControlLaw, Unit, own_depth
from kappagrid.usercode.caller import Caller, user_line
from kappagrid.usercode.discovery import line_in

from ..schema.base import Model
from ..schema.inverters.control import Control
from .catalogue import Source
from .keys import is_unset, parameters, place_of

if TYPE_CHECKING:
    from kappagrid.compiler.tracing.program import Program

Result = TypeVar("Result")
_PATIENCE = 20.0
_CACHE_SIZE = 2000
BUILT_IN_SIGNALS = frozenset(
    {"id", "iq", "p", "q", "v", "f", "kappa_v", "kappa_theta", "on", "i_bridge", "v_dc", "soc"}
    | {"va", "vb", "vc", "ia", "ib", "ic", "frequency_offset", "voltage_offset"}
)
_shipped: dict[object, "BoundLaw"] = {}
"""A user's law may read anything, so only shipped ones are kept from one scenario to the next."""


@dataclass(frozen=True, eq=False)
class BoundLaw:
    name: str
    source: Source
    unit: Unit
    traced: "Program | None" = None
    """None in a result's scenario, where a user's code is not at hand."""
    forms_grid: bool = False
    has_paper_loops: bool = False
    serves_single_phase: bool = False
    advice: tuple[str, ...] = ()
    poor_defaults: tuple[str, ...] = ()

    @property
    def program(self) -> "Program":
        self.require_code()
        assert self.traced
        return self.traced

    def require_code(self) -> None:
        if self.traced is None:
            raise InputError(
                f"the law '{self.name}' is code, which a scenario never holds; pass "
                f"--law {self.name}=FILE.py:CLASS, or `laws=`. It was {self.source.label}"
            )

    def reads(self, name: str, axes: str = "dq") -> bool:
        """Whether it uses an input. A law that is not at hand may use any."""
        return self.traced is None or self.traced.reads(name, axes)

    @property
    def has_modes(self) -> bool:
        return self.reads("kappa_v") or self.reads("kappa_theta")

    @property
    def follows_offsets(self) -> bool:
        return self.reads("omega_offset")

    @property
    def signals(self) -> dict[str, list[str]]:
        """The names under which each state is recorded. They never clash with a built-in one."""
        found: dict[str, list[str]] = {}
        taken = set(BUILT_IN_SIGNALS)
        for state, guess in self.program.guesses.items():
            axes, name = ("_d", "_q") if isinstance(guess, complex) else ("",), state
            while any(name + axis in taken for axis in axes):
                name += "_state"
            taken.update(found.setdefault(state, [name + axis for axis in axes]))
        return found

    def __deepcopy__(self, memo: dict[int, object]) -> "BoundLaw":
        return self


class _LawCaller(Caller):
    def __init__(self, name: str, kind: type[ControlLaw]) -> None:
        super().__init__(f"the law '{name}'", _PATIENCE, InputError)
        self._kind = kind

    def explain(self, error: BaseException, when: str) -> str:
        line = user_line(traceback.extract_tb(error.__traceback__))
        line = line or line_in(self._kind.__module__, error)
        if isinstance(error, WrongResult) or not line:
            line = place_of(self._kind, getattr(error, "method", "step"))
        return f"{line}: {error if isinstance(error, Untraceable) else self.wording(error)}"


def _guarded(control: Control, work: Callable[[], Result]) -> Result:
    """Raises `InputError`, with the file and line."""
    assert control.source.kind
    with _LawCaller(control.type, control.source.kind) as caller:
        caller.trusted = control.source.is_shipped
        return caller.call(work, "while it was traced")


def instantiate(control: Control, unit: Unit) -> ControlLaw:
    """The law itself, whose `step` runs on plain numbers too."""
    kind = control.source.kind
    assert kind
    law = kind.__new__(kind)
    vars(law)["unit"] = unit
    law.__init__(**copy.deepcopy(control.parameters))  # type: ignore[misc]
    law.derive()
    vars(law)["_is_final"] = True
    return law


def derive(control: Control, unit: Unit) -> None:
    """Fill in the parameters whose defaults depend on the inverter."""
    kind = control.source.kind
    if kind is None or kind.derive is ControlLaw.derive:
        return
    law = _guarded(control, lambda: instantiate(control, unit))
    for field in parameters(kind):
        before = control.parameters[field.name]
        if before is None or is_unset(before) or isinstance(before, Model):
            control.parameters[field.name] = getattr(law, field.name)


def bind(control: Control, unit: Unit, known: dict[object, BoundLaw]) -> BoundLaw:
    """`known` holds the scenario's other inverters' laws. Raises `InputError`."""
    if control.source.kind is None:
        return BoundLaw(control.type, control.source, unit)
    if control.source.is_shipped:
        known = _shipped
        if len(known) > _CACHE_SIZE:
            known.clear()
    key = control.type, repr(control.parameters), frozenset(control.model_fields_set), unit
    if key not in known:
        found: Any = _guarded(control, lambda: _bound(control, unit))
        if isinstance(found, list):
            raise InputError("; and ".join(found))
        known[key] = found
    return known[key]


def _bound(control: Control, unit: Unit) -> BoundLaw | list[str]:
    """The law bound to this unit, or else why the parameters cannot work."""
    from kappagrid.compiler.tracing.program import check_repeatable, compile_law

    if unset := [key for key, value in control.parameters.items() if is_unset(value)]:
        return [f"the law derives no value for {', '.join(unset)}; give one"]
    law = instantiate(control, unit)
    if reasons := law.check():
        return list(reasons)
    if not control.source.is_shipped:
        check_repeatable(law)
    return BoundLaw(
        name=control.type,
        source=control.source,
        unit=unit,
        traced=compile_law(law),
        forms_grid=bool(law.forms_grid),
        has_paper_loops=law.has_paper_loops and own_depth(law, "has_paper_loops") == 0,
        serves_single_phase=bool(law.serves_single_phase),
        advice=tuple(law.advice()),
        poor_defaults=tuple(law.poor_defaults(control.model_fields_set)),
    )
