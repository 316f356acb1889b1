import sys

from pp_laurent.cli import main

sys.exit(main())
