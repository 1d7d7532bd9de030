from lxauth.cli.main import run

run()
