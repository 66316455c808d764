"""`python -m vvc_fast` is the vvc-fast command."""

import sys

from vvc_fast.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
