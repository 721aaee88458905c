"""`python -m parlbm`."""

import sys

from parlbm.cli import main

sys.exit(main())
