"""`python -m jaxmv`: the same as the `jaxmv` command."""

import sys

from jaxmv.cli import main

if __name__ == "__main__":
    sys.exit(main())
