"""``python -m bench``."""

from bench.commands.bench import app
from simemg import cli

if __name__ == "__main__":
    cli.run(app, "python -m bench")
