"""Rewrite the Python arguments in a message as the command's flags."""

import re

#: Arguments that have a flag of the same name.
_FLAG_NAMES = (
    "bands",
    "detrend",
    "dt",
    "error_columns",
    "exclude",
    "frequencies",
    "gti",
    "mission",
    "noise",
    "norm",
    "rate_columns",
    "reference",
    "response",
    "segment",
    "time_column",
    "unit",
)
#: Patterns for advice that needs other words on the command line, or none.
_REPLACEMENTS = {
    r"(noise=)?xt\.DeadTime\(\.\.\.\)": "--dead-time TAU",
    r"(xt\.)?FittedNoise(\(low, high\))?": "--fitted-noise LOW HIGH",
    r"DeadTime\(detectors=\.\.\.\)": "--detectors",
    r"\.fill_gaps\(seconds\)": "--fill-gaps SECONDS",
    r"error_columns=\[\]": "--error-columns with no name",
    r" or \.xt\.regroup\(\)": "",
    r" to read_events": "",
    r"a level, ": "",
}
_ARGUMENT = re.compile(
    rf"""
    (?<![^\s(])                         # at the start of a word, so not inside a file's path
    (?P<name>{"|".join(_FLAG_NAMES)})=
    (?P<value>
        \[[^\]]*\] | \([^)]*\)          # a list or a tuple,
        | "[^"]*" | '[^']*'             # a string,
        | [\w.]*\w |                    # a number or a name, or nothing
    )
    """,
    re.VERBOSE,
)
#: An argument, a name in xt, or a method call.
_PYTHON_CODE = re.compile(r"(?<!\S)[a-z_]+=|\bxt\.\w+|\.\w+\(\)")


def _as_flag(match: re.Match[str]) -> str:
    flag = "--" + match["name"].replace("_", "-")
    if match["name"] == "exclude":  # this flag is repeated for each pair
        pairs = re.findall(r"\(([^,]*), ([^)]*)\)", match["value"])
        return " ".join(f"{flag} {start} {stop}" for start, stop in pairs) or flag
    words = re.findall(r"""[^\s,()\[\]"']+""", match["value"])
    words = [word.upper() if word in ("low", "high") else word for word in words]
    return " ".join([flag, *words])


def for_command(message: object) -> str:
    """Return the message with flags in place of arguments. Say if some advice needs Python."""
    text = str(message)
    for pattern, replacement in _REPLACEMENTS.items():
        text = re.sub(pattern, replacement, text)
    text = _ARGUMENT.sub(_as_flag, text)
    without_flag = dict.fromkeys(_PYTHON_CODE.findall(text))
    if without_flag:
        text += f" (For {', '.join(without_flag)}, use Python: xtiming lab starts a notebook.)"
    return text
