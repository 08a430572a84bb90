"""The command, also as `python -m bankabm`."""

from bankabm.cli import main

__all__ = ["main"]

if __name__ == "__main__":
    main()
