"""The code that the README and the manual show, for the tests that run it."""

import re
import shlex
from pathlib import Path


def page(name):
    return (Path(__file__).parents[1] / name).read_text()


def code_in(text, language):
    """Join the text's code blocks of one language."""
    return "".join(re.findall(rf"```{language}\n(.*?)```", text, re.S))


def commands_in(text):
    """List the arguments of each `xbride` command in the text's shell blocks."""
    lines = code_in(text, "sh").replace("\\\n", "").splitlines()
    return [shlex.split(line)[1:] for line in lines]
