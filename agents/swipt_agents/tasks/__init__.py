"""One adapter for each task of `swipt_gym`. Importing a folder registers its adapter."""

from swipt_agents.tasks import base, battery, beams, delayed, fair, outage  # noqa: F401
