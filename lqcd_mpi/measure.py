"""`python -m lqcd_mpi.measure`."""

from lqcd_mpi.cli.main import run

if __name__ == "__main__":
    run("measure")
