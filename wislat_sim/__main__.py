"""`python -m wislat_sim`."""

from wislat_sim.cli import main

if __name__ == "__main__":
    main()
