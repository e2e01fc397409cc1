"""The same command as `lspnet train`."""

import sys

from lspnet.cli import main

if __name__ == "__main__":
    sys.argv.insert(1, "train")
    main()
