#!/bin/bash
#SBATCH --job-name=hetsync
#SBATCH --nodes=3
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=4
#SBATCH --time=01:00:00
#
# sbatch deploy/slurm.sh SCENARIO [flags of hetsync run], with hetsync's environment activated.
set -euo pipefail

RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
trap 'jobs -p | xargs -r kill' EXIT

# Slurm runs this script on the first node, which becomes the head.
mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
address_of() { getent ahostsv4 "$1" | awk 'NR == 1 { print $1 }'; }
port=$((20000 + SLURM_JOB_ID % 10000))
head="$(address_of "${nodes[0]}"):$port"

for node in "${nodes[@]}"; do
    role=(--join "$head")
    [[ $node == "${nodes[0]}" ]] && role=(--port "$port")
    srun --nodes=1 --ntasks=1 --nodelist="$node" --cpus-per-task="$SLURM_CPUS_PER_TASK" \
        hetsync node --host "$(address_of "$node")" --cpus "$SLURM_CPUS_PER_TASK" "${role[@]}" &
done

timeout 300 python - "$head" "${#nodes[@]}" <<'PYTHON'
import sys, time, ray
while not ray.is_initialized():
    try:
        ray.init(address=sys.argv[1])
    except ConnectionError:
        time.sleep(2)
while sum(node["Alive"] for node in ray.nodes()) < int(sys.argv[2]):
    time.sleep(1)
PYTHON

hetsync run "$@" --address "$head"
