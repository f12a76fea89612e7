#!/usr/bin/env python
"""The same as the installed `morsefleet` command."""

from tracking.site.cli import main

if __name__ == "__main__":
    main()
