"""Call centres of many sizes and kinds, drawn at random, for the calibrated estimator's prior."""

from numpy.random import Generator

from simulations.centres.drawn.centre import draw_run, draw_textbook_run
from simulations.centres.drawn.feed import Reported, as_reported
from simulations.centres.drawn.plain import draw_plain_run
from simulations.centres.drawn.scripted import draw_scripted_run
from sites.records.calls import Calls


def random_report(random: Generator) -> Reported:
    """A few hours of a centre's feed, with what each caller would have waited by holding on."""
    draws = draw_scripted_run, draw_textbook_run, draw_plain_run, draw_run
    draw = draws[random.choice(len(draws), p=(0.2, 0.04, 0.24, 0.52))]
    return as_reported(draw(random), random)


def large_report(random: Generator) -> Reported:
    """The same of a large centre with several queues, which `random_report` seldom draws."""
    return as_reported(draw_run(random, is_large=True), random)


def random_centre(random: Generator) -> Calls:
    """A feed as a site might send it, which need not show the whole centre or its true order."""
    return random_report(random).calls
