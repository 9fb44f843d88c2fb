"""``python -m simemg``."""

from bench.commands.simulate import app
from simemg import cli

if __name__ == "__main__":
    cli.run(app, "python -m simemg")
