"""``python -m simemg``."""

from simemg import cli
from simemg.command import app

if __name__ == "__main__":
    cli.run(app, "python -m simemg")
