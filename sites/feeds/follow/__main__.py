"""`python3 -m sites.feeds.follow`: `holdcast follow` from a checkout with nothing installed."""

import sys
from argparse import ArgumentParser

from sites.feeds.errors import FeedError
from sites.feeds.follow.command import DESCRIPTION, add_arguments, follow

if __name__ == "__main__":
    parser = ArgumentParser("python3 -m sites.feeds.follow", description=DESCRIPTION)
    add_arguments(parser)
    try:
        follow(parser.parse_args())
    except FeedError as error:
        sys.exit(str(error))
