from pinn.cli.main import run

run()
