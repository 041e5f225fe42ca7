"""One folder for each task. Importing a folder registers its task and its env id."""

from swipt_gym.tasks import base, battery, beams, delayed, fair, outage  # noqa: F401
