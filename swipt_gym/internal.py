"""All that `swipt_agents` and `swipt_experiments` may use beyond the public names.

It is no promise to users: these names may change in any release.
"""

from swipt_gym.channels.readers.file_order import in_numeric_order
from swipt_gym.channels.readers.listing import stored_arrays
from swipt_gym.channels.sampling import recorded_problems
from swipt_gym.channels.stored import channels_from_json, slot_numbers
from swipt_gym.envs.actions import ACTION_MODES
from swipt_gym.envs.actions.levels import N_LEVELS
from swipt_gym.envs.core import Core
from swipt_gym.envs.drawing import draw_powers, power_legend
from swipt_gym.envs.holder import core_of, refuse_dead_setting
from swipt_gym.envs.observation import (
    CONTEXT_SIZE,
    HIGHEST,
    LOG_BASE,
    LOWEST,
    MICROWATT,
    Layout,
    observe_batch,
)
from swipt_gym.envs.planning import SCORING, possible_slots, solve_hedged_rows
from swipt_gym.envs.registry import (
    DEFAULT_TASK,
    ROUNDS_ENV_ID,
    TASKS,
    check_agents_task,
    task_of,
    task_option_names,
)
from swipt_gym.envs.repair import FLOOR, repair_batch
from swipt_gym.envs.rounds.search import PriceSearch, rounds_of_spaces
from swipt_gym.envs.setup.options import (
    CLOSEST,
    DEFAULT_ROUNDS,
    Options,
    as_first_stored,
    env_id_for,
    options_for_slots,
    read_options,
    to_json,
)
from swipt_gym.envs.setup.variation import check_can_vary, draw_scenarios
from swipt_gym.envs.single import row_view
from swipt_gym.evaluation.actors import acting_alone, actor_for
from swipt_gym.evaluation.baselines import (
    PriceSteps,
    baseline_names,
    simple_rules,
    split_repair,
    tasks_with,
)
from swipt_gym.evaluation.calibration import (
    max_demand_fractions,
    measure_fit,
    roughly_calibrated,
    warn_of_poor_settings,
)
from swipt_gym.evaluation.causal import check_can_bound
from swipt_gym.evaluation.evaluator import Evaluator
from swipt_gym.evaluation.intervals import ratio_interval, share_interval, slot_interval
from swipt_gym.evaluation.policies import Predictor, options_for, steps_by_subcarrier
from swipt_gym.evaluation.suite import SUITE_VERSION, suite_of
from swipt_gym.evaluation.wrapping import (
    core_under,
    looks_normalised,
    normaliser_of,
    options_of,
    wrappers_of,
)
from swipt_gym.model.beams import matched_problem
from swipt_gym.model.harvesting.harvester import with_files_in
from swipt_gym.model.packed import EAVESDROPPERS, Slots, Terms, named_terms
from swipt_gym.model.problem import problems_of
from swipt_gym.model.scenario import FIELDS, FIXED_DISTANCES, PRESETS
from swipt_gym.model.scoring import linear_efficiencies
from swipt_gym.oracle.batch import solve_packed
from swipt_gym.oracle.beams.solve import BEAM_TOLERANCE
from swipt_gym.oracle.calls import MAX_NODES, TOLERANCE, read_request
from swipt_gym.proof.certificate import MAX_CHARACTERS, read_json_table
from swipt_gym.proof.checker import earnings
from swipt_gym.support import checks, extras, files
from swipt_gym.support.arrays import Floats
from swipt_gym.support.compiled import KERNELS
from swipt_gym.support.compiling.store import CACHE_FOLDER
from swipt_gym.support.old_paths import keep_path
from swipt_gym.support.parallel import map_threads, n_cores
from swipt_gym.support.text import literal, printable
from swipt_gym.support.toml_files import settings_from
from swipt_gym.tasks.battery.storing import storing_slots
from swipt_gym.tasks.fair.baselines import scheduler_actions
from swipt_gym.tasks.fair.objective import Objective, priority_factors

__all__ = [
    "ACTION_MODES",
    "BEAM_TOLERANCE",
    "CACHE_FOLDER",
    "CLOSEST",
    "CONTEXT_SIZE",
    "DEFAULT_ROUNDS",
    "DEFAULT_TASK",
    "EAVESDROPPERS",
    "FIELDS",
    "FIXED_DISTANCES",
    "FLOOR",
    "HIGHEST",
    "KERNELS",
    "LOG_BASE",
    "LOWEST",
    "MAX_CHARACTERS",
    "MAX_NODES",
    "MICROWATT",
    "N_LEVELS",
    "PRESETS",
    "ROUNDS_ENV_ID",
    "SCORING",
    "SUITE_VERSION",
    "TASKS",
    "TOLERANCE",
    "Core",
    "Evaluator",
    "Floats",
    "Layout",
    "Objective",
    "Options",
    "Predictor",
    "PriceSearch",
    "PriceSteps",
    "Slots",
    "Terms",
    "acting_alone",
    "actor_for",
    "as_first_stored",
    "baseline_names",
    "channels_from_json",
    "check_agents_task",
    "check_can_bound",
    "check_can_vary",
    "checks",
    "core_of",
    "core_under",
    "draw_powers",
    "draw_scenarios",
    "earnings",
    "env_id_for",
    "extras",
    "files",
    "in_numeric_order",
    "keep_path",
    "linear_efficiencies",
    "literal",
    "looks_normalised",
    "map_threads",
    "matched_problem",
    "max_demand_fractions",
    "measure_fit",
    "n_cores",
    "named_terms",
    "normaliser_of",
    "observe_batch",
    "options_for",
    "options_for_slots",
    "options_of",
    "possible_slots",
    "power_legend",
    "printable",
    "priority_factors",
    "problems_of",
    "ratio_interval",
    "read_json_table",
    "read_options",
    "read_request",
    "recorded_problems",
    "refuse_dead_setting",
    "repair_batch",
    "roughly_calibrated",
    "rounds_of_spaces",
    "row_view",
    "scheduler_actions",
    "settings_from",
    "share_interval",
    "simple_rules",
    "slot_interval",
    "slot_numbers",
    "solve_hedged_rows",
    "solve_packed",
    "split_repair",
    "steps_by_subcarrier",
    "stored_arrays",
    "storing_slots",
    "suite_of",
    "task_of",
    "task_option_names",
    "tasks_with",
    "to_json",
    "warn_of_poor_settings",
    "with_files_in",
    "wrappers_of",
]
