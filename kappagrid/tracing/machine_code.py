"""Compiling a law's functions with LLVM, which numba brings along.

Every function is `void f(double *memory, int64 n)`. One kind works on n blocks, each of which holds
all slots for several inverters, one to a vector lane. The other works on one inverter, whose slots
are n apart. No operation is fused or reordered, so every width gives the same bits.
"""

import os
from functools import cache
from typing import Any

from llvmlite import binding

from kappagrid.errors import InputError

from .code import Function
from .graph import FUNCTIONS

_INSTRUCTIONS = {
    "add": "fadd {real}",
    "sub": "fsub {real}",
    "mul": "fmul {real}",
    "div": "fdiv {real}",
    "neg": "fneg {real}",
    "lt": "fcmp olt {real}",
    "le": "fcmp ole {real}",
    "eq": "fcmp oeq {real}",
    "and": "and {flag}",
    "or": "or {flag}",
}
_INTRINSICS = {"sqrt": "sqrt", "abs": "fabs"}
_WIDTHS = (1, 2, 4, 8)
_engines: list[Any] = []
"""They own the code, and kernels hold its addresses, so none is ever freed."""


@cache
def _host_features() -> str:
    try:
        return str(binding.get_host_cpu_features().flatten())
    except RuntimeError:
        return ""


def lanes_for(inverters: int) -> int:
    """The width at which to run that many inverters with the same code."""
    if forced := os.environ.get("KAPPAGRID_LANES"):
        if forced not in map(str, _WIDTHS):
            raise InputError(f"KAPPAGRID_LANES is '{forced}'; set it to 1, 2, 4 or 8, or unset it")
        return int(forced)
    features = _host_features().split(",")
    widest = 8 if "+avx512f" in features else 4 if "+avx" in features else 2
    return next(width for width in _WIDTHS if width >= min(inverters, widest))


class _Writer:
    """One function as LLVM's text."""

    def __init__(self, function: Function, lanes: int, block: int) -> None:
        self.function, self.lanes, self.block = function, lanes, block
        self.real, self.flag = (t if lanes == 1 else f"<{lanes} x {t}>" for t in ("double", "i1"))
        self.lines: list[str] = []
        self.declarations: set[str] = set()

    def _emit(self, instruction: str) -> str:
        self.lines.append(f"{(name := f'%v{len(self.lines)}')} = {instruction}")
        return name

    def _pointer(self, slot: int) -> str:
        index = slot * self.lanes if self.block else self._emit(f"mul i64 %n, {slot}")
        element = self._emit(f"getelementptr double, double* %base, i64 {index}")
        return self._emit(f"bitcast double* {element} to {self.real}*")

    def _load(self, slot: int) -> str:
        return self._emit(f"load {self.real}, {self.real}* {self._pointer(slot)}, align 8")

    def _call(self, name: str, kind: str, operands: list[str]) -> str:
        self.declarations.add(f"declare {kind} @{name}({', '.join([kind] * len(operands))})")
        return self._emit(f"call {kind} @{name}({', '.join(f'{kind} {x}' for x in operands)})")

    def _library_call(self, name: str, operands: list[str]) -> str:
        """Lane by lane, so that each gets what the C library gives for one number."""
        if self.lanes == 1:
            return self._call(name, "double", operands)
        result = "undef"
        for lane in range(self.lanes):
            own = [self._emit(f"extractelement {self.real} {x}, i32 {lane}") for x in operands]
            value = self._call(name, "double", own)
            result = self._emit(f"insertelement {self.real} {result}, double {value}, i32 {lane}")
        return result

    def _select(self, condition: str, a: str, b: str) -> str:
        return self._emit(f"select {self.flag} {condition}, {self.real} {a}, {self.real} {b}")

    def _operation(self, name: str, operands: list[str]) -> str:
        if name in FUNCTIONS:
            return self._library_call(name, operands)
        if name in _INTRINSICS:
            suffix = "f64" if self.lanes == 1 else f"v{self.lanes}f64"
            return self._call(f"llvm.{_INTRINSICS[name]}.{suffix}", self.real, operands)
        if name == "select":
            return self._select(*operands)
        if name == "not":
            return self._emit(f"icmp eq {self.flag} {operands[0]}, zeroinitializer")
        instruction = _INSTRUCTIONS[name].format(real=self.real, flag=self.flag)
        return self._emit(f"{instruction} {', '.join(operands)}")

    def _body(self) -> None:
        values: dict[int, str] = {}
        operations = dict(self.function.operations)

        def value(n: int) -> str:
            """A slot is loaded where it is first needed, which spares registers."""
            if n not in values:
                values[n] = self._load(operations[n][1])
            return values[n]

        for n, (name, *operands) in operations.items():
            if name != "slot":
                values[n] = self._operation(name, [value(k) for k in operands])
        results = {slot: value(n) for slot, n in self.function.writes}
        for slot, result in results.items():
            self.lines.append(
                f"store {self.real} {result}, {self.real}* {self._pointer(slot)}, align 8"
            )

    def text(self) -> str:
        self._body()
        head, tail = ["%base = getelementptr double, double* %memory, i64 0"], []
        if self.block:
            head = [
                "br label %loop",
                "loop:",
                "%block = phi i64 [0, %entry], [%next, %loop]",
                f"%offset = mul i64 %block, {self.block * self.lanes}",
                "%base = getelementptr double, double* %memory, i64 %offset",
            ]
            tail = [
                "%next = add i64 %block, 1",
                "%more = icmp slt i64 %next, %n",
                "br i1 %more, label %loop, label %end",
                "end:",
            ]
        opening = 'define void @law(double* noalias %memory, i64 %n) "no-builtins" {'
        lines = [*sorted(self.declarations), opening, "entry:", *head, *self.lines, *tail]
        return "\n".join([*lines, "ret void", "}"])


@cache
def address(function: Function, lanes: int = 1, block: int = 0) -> int:
    """Of a function's machine code in this process, or 0 for a function that does nothing.

    With the number of slots in a `block`, it is the kind that works on whole blocks.
    """
    if not function.writes:
        return 0
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        cpu=binding.get_host_cpu_name(),
        features=_host_features(),
        opt=2 if block else 0,
        jit=True,
    )
    module = binding.parse_assembly(_Writer(function, lanes, block).text())
    _engines.append(engine := binding.create_mcjit_compiler(module, machine))
    engine.finalize_object()
    return int(engine.get_function_address("law"))
