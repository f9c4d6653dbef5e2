import re
import shlex

import pytest
from typer.main import get_command

from jaxaad.cli import main
from jaxaad.cli.commands import app

COMMANDS = get_command(app).commands


def help_of(name, capsys):
    with pytest.raises(SystemExit):
        main([name, "--help"])
    return capsys.readouterr().out


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_that_the_command_accepts(name, capsys):
    [example] = re.findall(rf"^    jaxaad {name}\b(.*)$", help_of(name, capsys), re.MULTILINE)
    assert not COMMANDS[name].make_context(name, shlex.split(example)).args


@pytest.mark.parametrize("name", COMMANDS)
def test_help_explains_every_argument(name, capsys):
    shown = help_of(name, capsys)
    for parameter in COMMANDS[name].params:
        assert re.fullmatch(r"[A-Z].*\.", parameter.help, re.DOTALL)
        label = parameter.metavar if parameter.param_type_name == "argument" else parameter.opts[0]
        assert re.search(rf"^  {re.escape(label)}\s", shown, re.MULTILINE)
