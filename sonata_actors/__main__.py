"""`python -m sonata_actors`."""

from sonata_actors.cli import main

if __name__ == "__main__":
    main()
