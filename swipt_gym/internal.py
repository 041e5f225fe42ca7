"""All that `swipt_agents` and `swipt_experiments` may use beyond the public names.

It is no promise to users: these names may change in any release.
"""

# The names are imported only to be lent, and are grouped by purpose.
# ruff: noqa: F401, I001

# Input checks, files, text and threads, which every package needs.
from swipt_gym.support import checks, extras, files
from swipt_gym.support.arrays import Floats
from swipt_gym.support.progress import progress_lines
from swipt_gym.support.parallel import map_threads, n_cores
from swipt_gym.support.text import literal, printable

# The tasks and action modes, by name.
from swipt_gym.envs.actions import ACTION_MODES
from swipt_gym.envs.registry import (
    DEFAULT_TASK,
    TASKS,
    check_agents_task,
    mix_named,
    task_of,
    task_option_names,
)

# An env's options, and the forms in which files and commands give them.
from swipt_gym.envs.setup.options import (
    CLOSEST,
    Options,
    env_id_for,
    read_options,
    with_overrides,
    way_of,
    with_ways_defaults,
)
from swipt_gym.envs.setup.stored import to_json
from swipt_gym.migration import upgraded_run
from swipt_gym.envs.setup.variation import check_can_vary
from swipt_gym.model.harvesting.harvester import with_files_in
from swipt_gym.model.scenario import FIELDS, FIXED_DISTANCES, PRESETS
from swipt_gym.support.toml_files import settings_from

# Recorded channels: their files, and the slots that they give.
from swipt_gym.channels.holdout import other_slots, split_recording
from swipt_gym.channels.arrange import is_imaginary
from swipt_gym.channels.readers.listing import stored_arrays
from swipt_gym.channels.sampling import recorded_problems
from swipt_gym.channels.stored import channels_from_json, slot_numbers

# The core and the options beneath an env's wrappers, or a model's.
from swipt_gym.envs.core import Core
from swipt_gym.envs.holder import core_of, refuse_dead_setting
from swipt_gym.evaluation.ways import spaces_of
from swipt_gym.envs.single import row_views
from swipt_gym.evaluation.wrapping import (
    core_under,
    cores_under,
    looks_normalised,
    normaliser_of,
    options_of,
    settings_of,
    way_of_spaces,
    wrappers_of,
)

# The observation, repair and fairness, which the network and exported graphs redo in torch.
from swipt_gym.envs.actions.levels import N_LEVELS
from swipt_gym.envs.observation import CONTEXT_SIZE, HIGHEST, LOG_BASE, LOWEST, MICROWATT, Layout
from swipt_gym.envs.repair import FLOOR, repair_rows
from swipt_gym.model.packed import EAVESDROPPERS
from swipt_gym.model.fairness import Objective, jain_index, minimum_rates, priority_factors

# The experts that agents imitate, and the scenarios and draws that they train on.
from swipt_gym.envs.planning import observed_draws, solve_hedged_rows
from swipt_gym.envs.setup.variation import draw_scenarios
from swipt_gym.evaluation.calibration import roughly_calibrated
from swipt_gym.model.packed import Slots, named_terms
from swipt_gym.oracle.solve import consumption_for
from swipt_gym.oracle.priced import SlotBatch, StoredWorth, solve_at
from swipt_gym.parts.utility.rules import scheduler_actions

# Playing policies and baselines.
from swipt_gym.envs.aims import acting_by
from swipt_gym.evaluation.actors import acting_alone, actor_for, baseline_acting
from swipt_gym.evaluation.baselines import (
    PriceSteps,
    baseline_names,
    is_baseline,
    task_for_rules,
    rungs,
    split_repair,
    tasks_with,
)
from swipt_gym.evaluation.policies import (
    Predictor,
    check_env_is_named,
    held_out_options,
    options_for,
    steps_by_subcarrier,
)

# Scoring them, and judging whether a scenario suits that.
from swipt_gym.evaluation.calibration import measure_fit, warn_of_poor_settings
from swipt_gym.evaluation.scoring.causal import check_can_bound
from swipt_gym.evaluation.evaluator import Evaluator, bound_name, default_episodes
from swipt_gym.envs.foresight import bound_with_foresight
from swipt_gym.evaluation.scoring.limits import CONSTRAINED_BOUND
from swipt_gym.evaluation.scoring.shares import CAUSAL_BOUND
from swipt_gym.evaluation.scoring.intervals import (
    ratio_interval,
    share_interval,
    slot_interval,
    student_quantile,
)
from swipt_gym.evaluation.suite import SUITE_VERSION, suite_of

# The solvers' defaults, and their proofs, for the `solve` and `verify` commands.
from swipt_gym.oracle.calls import OPEN_TOLERANCE
from swipt_gym.oracle.calls import MAX_NODES, TOLERANCE
from swipt_gym.proof.certificate import MAX_CHARACTERS, read_json_table
from swipt_gym.proof.checker import earnings

# Slots and pictures for the figures and the benchmark.
from swipt_gym.envs.pictures.drawing import draw_powers, power_legend
from swipt_gym.envs.planning import possible_problems
from swipt_gym.evaluation.calibration import max_demand_fractions
from swipt_gym.model.beams import AnyProblem, arguments_of, matched_problem
from swipt_gym.model.scoring import linear_efficiencies

# The kernels and their cache, for the `compile` command.
from swipt_gym.support.compiled import KERNELS
from swipt_gym.support.compiling import store as kernel_store
from swipt_gym.support.compiling.store import CACHE_FOLDER
