import sys

from decomp.cli import main

sys.exit(main())
