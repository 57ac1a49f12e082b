"""`python -m ampel_blazar` is the `ampel-blazar` command."""

from ampel_blazar.cli.main import main

main(prog_name="ampel-blazar")
