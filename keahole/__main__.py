"""`python -m keahole`."""

from keahole.cli import main

if __name__ == "__main__":
    main()
