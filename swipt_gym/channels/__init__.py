"""Where the gains come from: simulated fading, or a recording."""

from swipt_gym.channels import sampling  # noqa: F401  (it gives `Scenario.sample` its draws)
