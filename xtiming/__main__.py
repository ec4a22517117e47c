"""`python -m xtiming`."""

from xtiming.cli import main

raise SystemExit(main())
