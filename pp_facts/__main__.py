"""`python -m pp_facts`: the command line."""

from pp_facts.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
