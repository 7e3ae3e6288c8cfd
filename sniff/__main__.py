"""`python -m sniff`."""

import sys

from sniff.cli.main import main

sys.exit(main())
