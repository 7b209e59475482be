"""The same as `pinn evaluate`."""

from pinn.cli.main import run

if __name__ == "__main__":
    run("evaluate")
