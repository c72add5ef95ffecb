"""The library's messages name its arguments, and each flag is named after one."""

import re

_ARGUMENT = re.compile(
    r"(?<![\w/'.-])(?:"
    r"(max_(?:nnz|error|l1|iter|abs_error|rmse)|n_atoms|n_threads|random_state|tol)\b(?![.\w])=?"
    r"|(alpha|rank|length|along|variable|sample_axis|encoding|decimal|date_format|header"
    r"|delimiter|skip_rows|skip_footer|sheet|na_values)="
    r"|(?<!\()(time|columns|long|step)="
    r")(?P<items>\[.*?\](?!'))?"
)
_PHRASES = {
    "header=True or header=False": "--header or --no-header",
    "aodl.patterns.wild_readings(X) finds them": (
        "`aodl info --wild` lists them, and --na-values makes gaps of the values that you name"
    ),
    "nonnegative=True": "--nonnegative",
    "leave nonnegative off": "leave --nonnegative out",
    "energy of X": "energy of the data",
    "offset to X": "offset to it",
    "X has ": "the data has ",
    "of X that": "of the data that",
    "so mask them": "so make gaps of them",
    "give its index a freq": "give one with --step",
}


def for_the_command(message: str) -> str:
    for phrase, ours in _PHRASES.items():
        message = message.replace(phrase, ours)
    return re.sub(r"(--[a-z-]+) (?=[ ,.;]|$)", r"\1", _ARGUMENT.sub(_as_flag, message))


def _as_flag(match: re.Match[str]) -> str:
    items = match["items"] or ""
    flag = match[0].removesuffix(items).replace("_", "-").replace("=", " ")
    return "--" + flag + " ".join(re.findall(r"""'[^']*'|"[^"]*"|[^,\s\[\]]+""", items))
