"""Put the advice of messages, which is Python, in terms of the command's flags."""

import re

#: Arguments that have a flag of the same name.
_FLAGS = (
    "bands|detrend|dt|exclude|frequencies|gti|mission|noise|norm|reference|response|segment|unit"
)
_FLAGS += "|time_column|rate_columns|error_columns"
_PHRASES = {
    r"(noise=)?xt\.DeadTime\(\.\.\.\)": "--dead-time TAU",
    r"(xt\.)?FittedNoise(\(low, high\))?": "--fitted-noise LOW HIGH",
    r"DeadTime\(detectors=\.\.\.\)": "--detectors",
    r"\.fill_gaps\(seconds\)": "--fill-gaps SECONDS",
    r" or \.xt\.regroup\(\)| to read_events|a level, ": "",
    r"error_columns=\[\]": "--error-columns with no name",
}
_ARGUMENT = re.compile(
    rf"""(?<![^\s(])({_FLAGS})=(\[[^\]]*\]|\([^)]*\)|"[^"]*"|'[^']*'|[\w.]*\w|)"""
)
_PYTHON = re.compile(r"(?<!\S)[a-z_]+=|\bxt\.\w+|\.\w+\(\)")


def _flag(match: re.Match[str]) -> str:
    flag = f"--{match[1].replace('_', '-')}"
    if match[1] == "exclude":  # one flag a pair
        pairs = re.findall(r"\(([^,]*), ([^)]*)\)", match[2])
        return " ".join(f"{flag} {start} {stop}" for start, stop in pairs) or flag
    words = re.findall(r"""[^\s,()\[\]"']+""", match[2])
    return " ".join([flag, *(word.upper() if word in ("low", "high") else word for word in words)])


def for_command(message: object) -> str:
    """The message with flags for arguments. What has no flag is marked as Python."""
    text = str(message)
    for pattern, words in _PHRASES.items():
        text = re.sub(pattern, words, text)
    text = _ARGUMENT.sub(_flag, text)
    if left := dict.fromkeys(_PYTHON.findall(text)):
        text += f" (For {', '.join(left)}, use Python: xtiming lab starts a notebook.)"
    return text
