"""``python -m decomp``."""

from decomp.cli import app
from simemg import cli

if __name__ == "__main__":
    cli.run(app, "python -m decomp")
