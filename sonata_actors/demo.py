"""`python -m sonata_actors.demo`."""

from sonata_actors.cli import demo

if __name__ == "__main__":
    demo()
