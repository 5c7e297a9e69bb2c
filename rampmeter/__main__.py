"""`python -m rampmeter` is the `rampmeter` command."""

from rampmeter.cli import main

if __name__ == "__main__":
    main()
