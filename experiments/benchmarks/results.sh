#!/usr/bin/env bash
# The results table: trains stock PPO, SAC and DQN from scratch, then scores everything.
# Usage: experiments/benchmarks/results.sh FOLDER [PRESET...]. A rerun keeps the training that is done.
set -euo pipefail
out="$1"
shift
for preset in ${*:-paper tight edge small}; do
  scratch() {
    swipt-gym train --scenario "$preset" --policy mlp --imitation-steps 0 --episodes 10 \
      --resume --out "$out/$preset/$1" --algorithm "$@"
  }
  scratch ppo --rl-steps 131072 --hyper n_steps=128
  scratch sac --rl-steps 65536
  scratch dqn --rl-steps 393216 --action-mode levels
  swipt-gym evaluate --scenario "$preset" --out "$out/$preset" --force \
    oracle "agent=$preset" "agent, no repair=$preset+no-repair" \
    "PPO=$out/$preset/ppo" "SAC=$out/$preset/sac" "DQN=$out/$preset/dqn" \
    ignore-demands+repair ignore-demands equal-power+repair equal-power
done
