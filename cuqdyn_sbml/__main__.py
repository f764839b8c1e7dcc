"""`python -m cuqdyn_sbml` is the `cuqdyn` command."""

from .cli.main import main

if __name__ == "__main__":
    main()
