"""`python -m lqcd_mpi.info`."""

from lqcd_mpi.cli.main import run

if __name__ == "__main__":
    run("info")
