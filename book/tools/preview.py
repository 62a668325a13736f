"""Run and build one page by itself: `python book/tools/preview.py book/02-surfaces.md`."""

import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).resolve().parents[2])
    from book.tools.site.preview import main

    main()
