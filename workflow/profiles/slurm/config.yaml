# See docs/cluster.md for what to set on your own cluster.
executor: slurm
jobs: 100
local-cores: 2
# Every attempt asks for twice the memory and time of the one before.
retries: 2
latency-wait: 60
# sacct, the default, waits for ever on a cluster without accounting.
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 10
