"""`python -m dynsched`."""

from dynsched.cli import main

if __name__ == "__main__":
    main()
