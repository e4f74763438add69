"""Run the command line as ``python -m degbayes``."""

from degbayes.cli import main

raise SystemExit(main())
