"""`python -m skilltrial`."""

from skilltrial.cli.main import main

main()
