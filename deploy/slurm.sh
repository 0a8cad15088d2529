#!/bin/bash
#SBATCH --job-name=hetsync
#SBATCH --nodes=3
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=4
#SBATCH --mem=8G
#SBATCH --time=01:00:00
#
# sbatch deploy/slurm.sh SCENARIO [flags of hetsync run], with hetsync's environment activated.
# Flags given to sbatch, such as --nodes=8 or --mem=32G (for each node), override those above.
set -euo pipefail

RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
# Ray's own /tmp/ray belongs to whoever used the node first. The path must be short, for sockets.
RAY_TMPDIR=$(mktemp -d /tmp/hetsync-XXXXXXXX)
export RAY_AUTH_TOKEN RAY_TMPDIR RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
logs=$(mktemp -d)

stop_nodes() {
    scancel --quiet --signal=TERM "$SLURM_JOB_ID" || true  # Every step, but not this script.
    wait
    rm -rf "$logs" "$RAY_TMPDIR"
}
trap stop_nodes EXIT
trap "exit 143" TERM  # When the job is cancelled, let the run stop before cleaning up.

# Slurm runs this script on the first node, which becomes the head.
mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
on() { srun --nodes=1 --ntasks=1 --cpus-per-task="$SLURM_CPUS_PER_TASK" --nodelist="$1" "${@:2}"; }

# A node often resolves its own name to 127.0.1.1, so another node looks up each address.
address_of() {
    local name lookup=(getent ahostsv4)
    name=$(scontrol show node "$1" | sed -n 's/.*NodeAddr=\([^ ]*\).*/\1/p')
    [[ $1 == "${nodes[0]}" ]] && lookup=(on "${nodes[1]}" "${lookup[@]}")
    "${lookup[@]}" "$name" | awk '!/^127\./ && !found++ { print $1 } END { exit !found }' || {
        echo "Found no address at which the other nodes can reach $1." >&2
        return 1
    }
}

# start_node NODE [flags of hetsync node]
start_node() {
    # shellcheck disable=SC2016  # The node's own shell expands these.
    on "$1" bash -c '
        install -d -m 700 "$RAY_TMPDIR" || exit
        trap : TERM  # Outlive hetsync, to remove its folder.
        # A node whose head is gone can take longer to stop than Slurm allows. 0 is no time limit.
        timeout --kill-after=5 0 hetsync node "$@"
        rm -rf "$RAY_TMPDIR"
    ' bash --cpus "$SLURM_CPUS_PER_TASK" "${@:2}" &>"$logs/$1" &
    step[$1]=$!
}

wait_for() {
    local deadline=$((SECONDS + 300))
    until grep -qs "Ray runtime started" "$logs/$1"; do
        if ! kill -0 "${step[$1]}" 2>/dev/null || ((SECONDS > deadline)); then
            echo "Ray did not start on $1:" | cat - "$logs/$1" >&2
            exit 1
        fi
        sleep 0.5
    done
}

declare -A step
host=127.0.0.1
((${#nodes[@]} == 1)) || host=$(address_of "${nodes[0]}")
port=$((20000 + SLURM_JOB_ID % 10000))
head="$host:$port"
start_node "${nodes[0]}" --host "$host" --port "$port"
wait_for "${nodes[0]}"
for node in "${nodes[@]:1}"; do
    host=$(address_of "$node")
    start_node "$node" --host "$host" --join "$head"
done
for node in "${nodes[@]:1}"; do
    wait_for "$node"
done

hetsync run "$@" --address "$head"
