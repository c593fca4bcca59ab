"""`python -m lqcd_mpi.generate`."""

from lqcd_mpi.cli.main import run

if __name__ == "__main__":
    run("generate")
