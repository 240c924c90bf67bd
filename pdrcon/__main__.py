"""Run the command line as ``python -m pdrcon``."""

from pdrcon.cli import main

if __name__ == "__main__":
    main()
