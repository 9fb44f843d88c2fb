"""``python -m decomp``."""

from decomp.commands.decompose import app
from simemg import cli

if __name__ == "__main__":
    cli.run(app, "python -m decomp")
