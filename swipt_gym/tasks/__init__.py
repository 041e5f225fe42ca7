"""What an env knows, what it is scored on, and how its state moves."""

from swipt_gym.envs.task import Task
from swipt_gym.tasks.battery.task import BatteryTask
from swipt_gym.tasks.delayed.task import DelayedTask

TASKS: dict[str, type[Task]] = {"base": Task, "battery": BatteryTask, "delayed": DelayedTask}
# Each option that one task alone takes, with that task's name.
TASK_OPTIONS = {option: name for name, task in TASKS.items() for option in task.read_settings({})}
