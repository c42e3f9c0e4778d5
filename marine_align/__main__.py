import sys

from marine_align.cli import main

sys.exit(main())
