import sys

from decomp.front.cli import main

sys.exit(main())
