"""A function as LLVM's text. Nothing is fused or regrouped, so every width gives the same bits.

One kind is `f(memory, stride)`, and works on one element whose slots are `stride` apart. The other
is `f(memory, count, table, now)`. It works on `count` elements in blocks, each of which holds all
slots for several elements, one to a vector lane. `table` has the addresses of its `Far`s' arrays.
"""

import struct
from collections import defaultdict
from collections.abc import Sequence

from .code import Function, Send
from .graph import FUNCTIONS, LEAVES, Far, needed
from .schedule import Detour, schedule

NAME = "traced"
_INSTRUCTIONS = {
    "add": "fadd {real}",
    "sub": "fsub {real}",
    "mul": "fmul {real}",
    "div": "fdiv {real}",
    "neg": "fneg {real}",
    "and": "and {mask}",
    "or": "or {mask}",
}
_COMPARISONS = {"lt": "olt", "le": "ole", "eq": "oeq"}
_INTRINSICS = {"sqrt": "sqrt", "abs": "fabs", "floor": "floor"}
_INTEGERS = {"i8": ("i64", "sitofp", "fptosi"), "u1": ("i8", "uitofp", "fptoui")}
_PAIR = "<2 x double>"


def text_of(function: Function, lanes: int, block: int) -> str:
    """`block` is the number of slots in one, or 0 for the kind that works on one element."""
    return _Writer(function, lanes, block).text()


class _Writer:
    def __init__(self, function: Function, lanes: int, block: int) -> None:
        self.function, self.lanes, self.block = function, lanes, block
        self.nodes = dict(function.operations)
        self.real, self.flag = self._vector("double"), self._vector("i1")
        self.mask = self.flag if lanes == 1 else self._vector("i64")
        """On several lanes, a condition is as wide as a number, as AVX2 and NEON hold it."""
        self.lines: list[str] = []
        self.declarations: set[str] = set()
        self.arrays: set[int] = set()
        self.label = "%loop"
        self.known: dict[object, str] = {}
        """What is at hand here: values by their position, and some steps towards them."""

    def _vector(self, kind: str) -> str:
        return kind if self.lanes == 1 else f"<{self.lanes} x {kind}>"

    def _emit(self, instruction: str) -> str:
        self.lines.append(f"{(name := f'%v{len(self.lines)}')} = {instruction}")
        return name

    def _once(self, instruction: str) -> str:
        if instruction not in self.known:
            self.known[instruction] = self._emit(instruction)
        return self.known[instruction]

    def _begin(self, label: str) -> None:
        self.lines.append(f"{label[1:]}:")
        self.label = label

    def _at(self, base: str, offset: object) -> str:
        return self._emit(f"getelementptr i8, ptr {base}, i64 {offset}")

    def _slot(self, slot: int) -> str:
        offset = 8 * slot * self.lanes if self.block else self._emit(f"mul i64 %n, {8 * slot}")
        if slot not in (shared := self.function.shared):
            return self._at("%base", offset)
        distance = self._once(f"getelementptr i64, ptr %base, i64 {shared.stop * self.lanes}")
        distance = self._once(f"load i64, ptr {distance}")
        return self._at(self._once(f"getelementptr i8, ptr %base, i64 {distance}"), offset)

    def _lane(self, value: str, lane: int) -> str:
        if self.lanes == 1:
            return value
        return self._emit(f"extractelement {self.real} {value}, i32 {lane}")

    def _joined(self, values: list[str], kind: str = "double") -> str:
        if self.lanes == 1:
            return values[0]
        whole = "undef"
        for lane, value in enumerate(values):
            whole = self._emit(
                f"insertelement {self._vector(kind)} {whole}, {kind} {value}, i32 {lane}"
            )
        return whole

    def _shuffle(self, size: int, two: Sequence[str], picks: Sequence[int]) -> str:
        kind, mask = f"<{size} x double>", ", ".join(f"i32 {k}" for k in picks)
        return self._once(
            f"shufflevector {kind} {two[0]}, {kind} {two[1]}, <{len(picks)} x i32> <{mask}>"
        )

    def _offset(self, slot: int, lane: int) -> str:
        address = self._once(f"getelementptr i64, ptr %base, i64 {slot * self.lanes + lane}")
        return self._once(f"load i64, ptr {address}")

    def _far(self, far: Far, lane: int) -> str:
        self.arrays.add(far.array)
        element = f"%array{far.array}"
        if far.slot is not None:
            offset = self._offset(far.slot, lane)
            element = self._once(f"getelementptr i8, ptr {element}, i64 {offset}")
        return self._once(f"getelementptr i8, ptr {element}, i64 {far.offset}")

    def _gather(self, far: Far) -> str:
        places = [self._far(far, lane) for lane in range(self.lanes)]
        if far.kind in ("real", "imag"):
            parts, size = [self._once(f"load {_PAIR}, ptr {at}, align 8") for at in places], 2
            half = int(far.kind == "imag")
            if self.lanes == 1:
                return self._emit(f"extractelement {_PAIR} {parts[0]}, i32 {half}")
            while size < self.lanes:
                pairs = zip(parts[::2], parts[1::2], strict=True)
                parts, size = [self._shuffle(size, p, range(2 * size)) for p in pairs], 2 * size
            return self._shuffle(size, parts, range(half, 2 * size, 2))
        if far.kind == "f8":
            return self._joined([self._emit(f"load double, ptr {at}") for at in places])
        kind, conversion, _ = _INTEGERS[far.kind]
        whole = self._joined([self._emit(f"load {kind}, ptr {at}") for at in places], kind)
        return self._emit(f"{conversion} {self._vector(kind)} {whole} to {self.real}")

    def _value(self, n: int) -> str:
        """A leaf is loaded where it is first needed, which spares registers."""
        if n not in self.known:
            match self.nodes[n]:
                case "slot", slot:
                    self.known[n] = self._emit(f"load {self.real}, ptr {self._slot(slot)}, align 8")
                case "far", far:
                    self.known[n] = self._gather(far)
                case "number", number:
                    bits = f"0x{struct.pack('>d', number).hex().upper()}"
                    self.known[n] = self._joined([bits] * self.lanes)
                case _:
                    self.known[n] = self._joined(["%now"] * self.lanes)
        return self.known[n]

    def _call(self, name: str, kind: str, operands: list[str]) -> str:
        self.declarations.add(f"declare {kind} @{name}({', '.join([kind] * len(operands))})")
        return self._emit(f"call {kind} @{name}({', '.join(f'{kind} {x}' for x in operands)})")

    def _operation(self, name: str, operands: list[str]) -> str:
        if name in FUNCTIONS:
            # Lane by lane, so that each gets what the C library gives for one number.
            lanes = [[self._lane(x, lane) for x in operands] for lane in range(self.lanes)]
            return self._joined([self._call(name, "double", operands) for operands in lanes])
        if name in _INTRINSICS:
            suffix = "f64" if self.lanes == 1 else f"v{self.lanes}f64"
            return self._call(f"llvm.{_INTRINSICS[name]}.{suffix}", self.real, operands)
        if name == "select":
            condition, a, b = operands
            flag = self._flag(condition)
            return self._emit(f"select {self.flag} {flag}, {self.real} {a}, {self.real} {b}")
        if name == "not":
            ones = self._joined(["-1"] * self.lanes, "i64")
            return self._emit(f"xor {self.mask} {operands[0]}, {ones}")
        if name in _COMPARISONS:
            flag = self._emit(f"fcmp {_COMPARISONS[name]} {self.real} {', '.join(operands)}")
            if self.lanes == 1:
                return flag
            return self._emit(f"sext {self.flag} {flag} to {self.mask}")
        instruction = _INSTRUCTIONS[name].format(real=self.real, mask=self.mask)
        return self._emit(f"{instruction} {', '.join(operands)}")

    def _flag(self, condition: str) -> str:
        if self.lanes == 1:
            return condition
        return self._emit(f"icmp slt {self.mask} {condition}, zeroinitializer")

    def _compute(self, n: int) -> None:
        name, *operands = self.nodes[n]
        if n not in self.known and name not in LEAVES:
            self.known[n] = self._operation(name, [self._value(k) for k in operands])

    def _in_any_lane(self, condition: int, when: bool = True) -> str:
        bits = f"i{self.lanes}"
        found = self._emit(f"bitcast {self.flag} {self._flag(self.known[condition])} to {bits}")
        found = found if when else self._emit(f"xor {bits} {found}, -1")
        return self._emit(f"icmp ne {bits} {self._emit(f'and {bits} {found}, %live')}, 0")

    def _detour(self, detour: Detour) -> None:
        usual = [self._value(self.nodes[n][3 if detour.when else 2]) for n in detour.selects]
        is_needed = self._in_any_lane(detour.condition, detour.when)
        before, known = self.label, dict(self.known)
        inside, after = f"%detour{len(self.lines)}", f"%after{len(self.lines)}"
        self.lines.append(f"br i1 {is_needed}, label {inside}, label {after}, !prof !0")
        self._begin(inside)
        for n in (*detour.operations, *detour.selects):
            self._compute(n)
        chosen, self.known = [self.known[n] for n in detour.selects], known
        self.lines.append(f"br label {after}")
        self._begin(after)
        for n, skipped, taken in zip(detour.selects, usual, chosen, strict=True):
            known[n] = self._emit(f"phi {self.real} [{skipped}, {before}], [{taken}, {inside}]")

    def _pair(self, real: str, imag: str, lane: int) -> str:
        """Even and odd lanes are interleaved first, which is one instruction for all of them."""
        lanes = self.lanes
        picks = [k + other for k in range(lane % 2, lanes, 2) for other in (0, lanes)]
        pairs, first = self._shuffle(lanes, [real, imag], picks), lane - lane % 2
        return self._shuffle(lanes, [pairs, pairs], [first, first + 1])

    def _scatter(self, send: Send, lane: int, imag: dict[Far, int]) -> None:
        at, value, kind = self._far(send.to, lane), self._value(send.position), "double"
        if send.to.kind == "real" and self.lanes > 1:
            other = self._value(imag[send.to._replace(kind="imag")])
            value, kind = self._pair(value, other, lane), _PAIR
        elif send.to.kind == "imag":
            if self.lanes > 1:
                return
            at = self._at(at, 8)
        else:
            value = self._lane(value, lane)
        if send.to.kind in _INTEGERS:
            kind, _, conversion = _INTEGERS[send.to.kind]
            value = self._emit(f"{conversion} double {value} to {kind}")
        self.lines.append(f"store {kind} {value}, ptr {at}, align {1 if kind == 'i8' else 8}")

    def _add(self, sends: list[Send], lane: int, sums: list[str]) -> list[str]:
        """Where the last lane has added to the same places, its `sums` need not be read back."""
        places, before = [self._far(send.to, lane) for send in sends], self.label
        if sums:
            differs = "false"
            for slot in sorted({send.to.slot for send in sends if send.to.slot is not None}):
                offsets = ", ".join(self._offset(slot, each) for each in (lane - 1, lane))
                differs = self._emit(f"or i1 {differs}, {self._emit(f'icmp ne i64 {offsets}')}")
            self.lines.append(f"br i1 {differs}, label %fetch{lane}, label %add{lane}")
            self._begin(f"%fetch{lane}")
        totals = [self._emit(f"load double, ptr {at}") for at in places]
        if sums:
            self.lines.append(f"br label %add{lane}")
            self._begin(f"%add{lane}")
            totals = [
                self._emit(f"phi double [{kept}, {before}], [{fetched}, %fetch{lane}]")
                for kept, fetched in zip(sums, totals, strict=True)
            ]
        for n, (send, at) in enumerate(zip(sends, places, strict=True)):
            term = self._lane(self._value(send.position), lane)
            totals[n] = self._emit(f"fadd double {totals[n]}, {term}")
            self.lines.append(f"store double {totals[n]}, ptr {at}, align 8")
        return totals

    def _sends(self) -> None:
        """The spare lanes of the last block send nothing."""
        sends, sums = self.function.sends, list[str]()
        imag = {send.to: send.position for send in sends if send.to.kind == "imag"}
        for send in sends:
            self._value(send.position)
        for lane in range(self.lanes if sends else 0):
            if lane:
                more = self._emit(f"icmp sgt i64 %left, {lane}")
                self.lines.append(f"br i1 {more}, label %lane{lane}, label %sent")
                self._begin(f"%lane{lane}")
            for send in sends:
                if not send.adds:
                    self._scatter(send, lane, imag)
            sums = self._add([send for send in sends if send.adds], lane, sums)

    def _store(self, slot: int, value: str, guard: str | None) -> None:
        at = self._slot(slot)
        if guard and self.lanes > 1:
            kept = self._emit(f"load {self.real}, ptr {at}, align 8")
            value = self._operation("select", [guard, value, kept])
        # Volatile, or LLVM stores a select under a mask, which is slow on AMD.
        self.lines.append(f"store volatile {self.real} {value}, ptr {at}, align 8")

    def _body(self, guard: str | None = None) -> None:
        """A result is stored once nothing needs what was in its slot."""
        steps = schedule(self.function)
        place, last_read = dict.fromkeys(self.nodes, -1), defaultdict[int, int](lambda: -1)
        for k, step in enumerate(steps):
            for n in (*step.operations, *step.selects) if isinstance(step, Detour) else (step,):
                place[n] = k
                last_read |= dict.fromkeys(self.nodes[n][1:], k)
        old = {node[1]: n for n, node in self.nodes.items() if node[0] == "slot"}
        due = defaultdict(list)
        for slot, n in self.function.writes:
            due[max(place[n], last_read[old.get(slot, -1)])].append((slot, n))
        copied = {n for _, n in self.function.writes} | {s.position for s in self.function.sends}
        for k in range(-1, len(steps)):
            if k >= 0:
                self._detour(step) if isinstance(step := steps[k], Detour) else self._compute(step)
            for slot, n in due[k]:
                if old.get(slot) in copied:
                    self._value(old[slot])
                self._store(slot, self._value(n), guard)

    def _section(self, function: Function) -> str:
        """Returns its alarm."""
        self.function, self.nodes, self.known = function, dict(function.operations), {}
        if function.alarm is None or not function.guarded:
            self._body()
            return "false" if function.alarm is None else self._in_any_lane(function.alarm)
        for n in needed(self.nodes, [function.alarm]):
            self._compute(n)
        alarm = self._in_any_lane(function.alarm)
        inside, after = f"%act{len(self.lines)}", f"%acted{len(self.lines)}"
        self.lines.append(f"br i1 {alarm}, label {inside}, label {after}")
        self._begin(inside)
        self._body(self.known[function.alarm])
        self.lines.append(f"br label {after}")
        self._begin(after)
        return alarm

    def text(self) -> str:
        alarm, stride = "0", self.function.stride
        block_bytes = 8 * self.block * self.lanes if stride is None else self._offset(stride, 0)
        for bit, function in enumerate((self.function, *self.function.then)):
            raised = self._emit(f"select i1 {self._section(function)}, i64 {1 << bit}, i64 0")
            alarm = self._emit(f"or i64 {alarm}, {raised}")
        self._sends()
        lanes = self.lanes
        return _FRAME.format(
            declarations="\n".join(sorted(self.declarations)),
            name=NAME,
            more_arguments=", ptr %table, double %now" if self.block else "",
            arrays="".join(_ARRAY.format(k=k) for k in sorted(self.arrays)),
            count="%n" if self.block else 1,
            lanes=lanes,
            body="\n".join(self.lines),
            alarm=alarm,
            block_bytes=block_bytes,
        )


_ARRAY = """%entry{k} = getelementptr ptr, ptr %table, i64 {k}
%array{k} = load ptr, ptr %entry{k}
"""
_FRAME = """{declarations}
declare i64 @llvm.smin.i64(i64, i64)
define i64 @{name}(ptr noalias %memory, i64 %n{more_arguments}) nounwind "no-builtins" {{
entry:
{arrays}
br label %loop
loop:
%base = phi ptr [%memory, %entry], [%next, %sent]
%left = phi i64 [{count}, %entry], [%rest, %sent]
%alarmed = phi i64 [0, %entry], [%alarm, %sent]
%used = call i64 @llvm.smin.i64(i64 %left, i64 {lanes})
%beyond = shl i64 -1, %used
%within = xor i64 %beyond, -1
%live = trunc i64 %within to i{lanes}
{body}
br label %sent
sent:
%alarm = or i64 %alarmed, {alarm}
%next = getelementptr i8, ptr %base, i64 {block_bytes}
%rest = sub i64 %left, {lanes}
%more = icmp sgt i64 %rest, 0
br i1 %more, label %loop, label %end
end:
ret i64 %alarm
}}
!0 = !{{!"branch_weights", i32 1, i32 100}}
"""
