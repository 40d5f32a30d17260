"""The process that `holdcast demo` starts to keep the calls coming."""

import django

django.setup()

from simulations.demo.traffic import play_live  # noqa: E402

play_live()
