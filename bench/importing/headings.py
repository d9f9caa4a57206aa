"""Finding the unit in a column's heading."""

import re
from dataclasses import dataclass

from bench.units.parsing import is_unit

# After an underscore only these count, since pint knows a unit for nearly any short word.
SUFFIX = re.compile(
    r"(.+?)[_ ]((?:psi|m?bar|[hkM]?Pa)(?:[_ ]?(?:abs|gauge|a|g))?|[mun]?s|sec|seconds|min|k?Hz|m?V"
    r"|mA|kN|N|Nm|N_m|lbf|lbf_in|deg|rad|rpm|mm|um|K|degC|degF|m_s2|rad_s)"
)
BRACKETED = re.compile(r"(.*?)\s*(?:\((.*)\)|\[(.*)\])")


@dataclass(frozen=True)
class Heading:
    name: str  # as it is written, less a unit in brackets
    stem: str  # less any unit
    unit: str


def parse_heading(text: str) -> Heading:
    text = text.strip()
    if (found := BRACKETED.fullmatch(text)) and found[1]:
        return Heading(found[1], found[1], (found[2] or found[3] or "").strip())
    name, slash, unit = text.partition(" / ")
    if slash and is_unit(unit):
        return Heading(name.strip(), name.strip(), unit.strip())
    if found := SUFFIX.fullmatch(text):
        unit = {"m_s2": "m/s^2", "rad_s": "rad/s"}.get(found[2], found[2].replace("_", " "))
        return Heading(text, found[1], unit)
    return Heading(text, text, "")
