import sys

from botbeam.cli import main

sys.exit(main())
