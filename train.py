"""The same as `pinn train`."""

from pinn.cli.main import run

if __name__ == "__main__":
    run("train")
