"""Run the command line as ``python -m gedopt``."""

from gedopt.cli._app import main

if __name__ == "__main__":
    main()
