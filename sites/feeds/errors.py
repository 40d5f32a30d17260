"""What goes wrong in a feed, in words for its user."""


class FeedError(Exception):
    """The message names the file, the cause and, where there is one, the option that settles it."""
