import sys

from validation.command import run_command
from validation.tables import PAGES, all_tables

if __name__ == "__main__":
    sys.exit(run_command(sys.argv[1:], all_tables(), PAGES))
