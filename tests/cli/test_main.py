import subprocess
import sys

HELP_OF_EVERY_COMMAND = """
import sys, click
from ampel_blazar.cli.main import main
for name in ["", *main.list_commands(click.Context(main))]:
    assert main([*name.split(), "--help"], standalone_mode=False) == 0
sys.exit("tensorflow" in sys.modules)
"""


def test_every_command_has_help_that_does_not_import_tensorflow():
    result = subprocess.run([sys.executable, "-c", HELP_OF_EVERY_COMMAND], capture_output=True)
    assert (result.returncode, result.stderr) == (0, b"")
    assert b"--follow" in result.stdout
