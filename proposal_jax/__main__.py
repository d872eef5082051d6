"""`python -m proposal_jax`, the same as the command `proposal-jax`."""

from proposal_jax.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
