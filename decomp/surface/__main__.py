"""``python -m decomp.surface``."""

from decomp.surface.command import app
from simemg import cli

if __name__ == "__main__":
    cli.run(app, "python -m decomp.surface")
