"""``python -m bench.surface``."""

from bench.surface.command import app
from simemg import cli

if __name__ == "__main__":
    cli.run(app, "python -m bench.surface")
