"""`law.h` and `law.c`: the traced sample, on a struct that has the names of its slots."""

import json
import re
from collections.abc import Mapping
from typing import Any

from kappagrid.agents.inverter.primary.slots import AROUND, FIRST_STATE, KINDS, LAW, SLOTS
from kappagrid.agents.inverter.primary.traced_sample import code_of
from kappagrid.compiler.tracing.graph import LEAVES
from kappagrid.compiler.tracing.memory import RESULTS
from kappagrid.law import Inputs
from kappagrid.scenarios.schema.inverters.inverter import Inverter

from . import text
from .functions import body

_FUNCTIONS = {
    "retune": "Computes all that depends only on commands. Call it whenever one has changed.",
    "measure": "Turns the sample into the law's inputs, for the two functions below.",
    "reset": "Sets the states with which the law gives `v_star` and `delta_omega`, or near that.",
    "refine": "One step of Newton's method towards those states, where they have no closed form.",
    "step": "One sample: into the law's frame, the set-point, the law, the DC side and the "
    "modulation. While `running` is 0, only the frame moves.",
}
_REMARKS = {
    "i_l": "the bridge current",
    "v_c": "the capacitor voltage",
    "i_g": "the line current",
    "i0": "the set-point as a current",
    "s0": "and as P + jQ",
    "sampled_i_l": "these three are in the stationary frame",
    "current": "the set-point is the sum of this and `power`",
    "frame": "exp(j theta)",
    "dc_curtailed": "W by which the DC side lowers the set-point",
    "modulation": "in the stationary frame",
    "sum_abs2": "these three are for protection",
    "not_finite": "the law gave such a number",
    "held": "the current limit cuts the set-point",
    "v_star": "the bridge voltage with which to start",
    "delta_omega": "rad/s",
}


def places_of(prefix: str, kinds: Mapping[str, Any], slots: Mapping[str, int]) -> dict[int, str]:
    """C's text for each of their slots."""
    return {
        slots[name] + n: prefix + re.sub(r"\.(\d+)", r"[\1]", name) + part
        for name, kind in kinds.items()
        for n, part in enumerate((".re", ".im") if isinstance(kind, complex) else ("",))
    }


def places_around(law: str) -> dict[int, str]:
    """Those that are the same in every `kg_law`."""
    inputs = places_of(f"{law}now.", Inputs._field_defaults, SLOTS)
    return places_of(law, AROUND | RESULTS, SLOTS) | inputs


def _members(kinds: Mapping[str, Any], remarks: Mapping[str, str]) -> list[str]:
    lines = []
    for name, kind in kinds.items():
        said = [remarks[name]] if name in remarks else []
        said += ["0 or 1"] if isinstance(kind, bool) else []
        line = f"{'kg_vector' if isinstance(kind, complex) else 'kg_real'} {name};"
        lines.append(f"{line} {text.comment(': '.join(said))}" if said else line)
    return lines


class LawWriter:
    def __init__(self, inverter: Inverter, origin: str) -> None:
        self._inverter, self._origin = inverter, origin
        self._code, self._program = code_of(inverter), inverter.law.program
        program, first_tuned = self._program, LAW + self._program.size
        self._tuned = len(self._code.functions["retune"].writes)
        self._states = range(FIRST_STATE, first_tuned)
        self._places = {
            **places_around("m->"),
            **places_of("m->x.", program.guesses, {k: LAW + n for k, n in program.slots.items()}),
            **{first_tuned + n: f"m->tuned[{n}]" for n in range(self._tuned)},
        }
        self._constants = {n: text.real(self._code.memory[n]) for n in self._code.constants}

    def header(self) -> str:
        control = self._inverter.control
        given = control.model_dump(mode="json")
        about = text.comment(
            f"The law '{control.type}', with the arithmetic around it. controller.h runs it.",
            self._origin,
            "",
            "Its parameters are built into law.c. To change one, write the code anew.",
            *(f"  {key}: {json.dumps(value)}" for key, value in given.items() if key != "type"),
        )
        states = _members(self._program.guesses, {}) or ["char none;"]
        inputs = _members({name: KINDS[name] for name in Inputs._fields}, _REMARKS)
        whole = [
            "kg_law_states x;",
            "kg_law_inputs now;",
            *_members(AROUND | RESULTS, _REMARKS),
            f"kg_real tuned[{max(self._tuned, 1)}]; /* from kg_law_retune */",
        ]
        return text.header(
            "law",
            about,
            '#include "real.h"',
            *self._refusal(),
            text.struct("kg_law_states", "The law's own states. A vector is d and q.", states),
            text.struct("kg_law_inputs", "What the law sees, in its own frame.", inputs),
            text.struct("kg_law", "All that a sample reads and writes.", whole),
            *(
                f"{text.comment(about)}\nvoid kg_law_{name}(kg_law *m);"
                for name, about in _FUNCTIONS.items()
            ),
            "/* The states as a list of numbers, in the order of kg_law_states. */\n"
            f"#define KG_STATES {len(self._states)}\n"
            "void kg_law_get_states(const kg_law *m, kg_real *values);\n"
            "void kg_law_set_states(kg_law *m, const kg_real *values);",
        )

    def _refusal(self) -> list[str]:
        """A float stops growing once it is 2^24 times what is added to it."""
        if not (counters := ", ".join(self._program.counters)):
            return []
        words = (
            f"states that only add up stop growing in 32 bits ({counters}); remove them, build "
            "with a 64-bit double, or define KG_ALLOW_COUNTERS"
        )
        condition = "#if defined(KG_32_BITS) && !defined(KG_ALLOW_COUNTERS)"
        return [f"{condition}\n#error {text.string(words)}\n#endif"]

    def source(self) -> str:
        about = text.comment(
            self._origin,
            "Each function first computes all new values from the old ones, and then stores them.",
        )
        states = [self._places[slot] for slot in self._states]
        parts = [
            f'{about}\n#include "law.h"\n\n#include <math.h>',
            *map(self._function, _FUNCTIONS),
            text.definition(
                "void kg_law_get_states(const kg_law *m, kg_real *values)",
                [f"    values[{n}] = {place};" for n, place in enumerate(states)],
                ("m", "values"),
            ),
            text.definition(
                "void kg_law_set_states(kg_law *m, const kg_real *values)",
                [f"    {place} = values[{n}];" for n, place in enumerate(states)],
                ("m", "values"),
            ),
        ]
        return "\n\n".join(parts) + "\n"

    def _function(self, name: str) -> str:
        lines = body(self._code.functions[name], self._places, self._constants, self._names(name))
        return text.definition(f"void kg_law_{name}(kg_law *m)", lines, ("m",))

    def _names(self, function: str) -> dict[int, str]:
        """Names for C's variables: that of a law's input, or else of the slot that is written."""
        functions = self._code.functions
        operations = dict(functions[function].operations)
        names: dict[int, str] = {}
        for prefix, source in (("", "measure"), ("next_", function)):
            for slot, n in functions[source].writes:
                if n in operations and operations[n][0] not in LEAVES and n not in names:
                    name = prefix + re.sub(r"\W", "_", self._places[slot][3:].rstrip("]"))
                    while name in names.values():
                        name += "_"
                    names[n] = name
        return names
