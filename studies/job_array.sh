#!/bin/sh
# Eight tasks share one study of 200 trials. Submit it from a folder that every node sees, and again to resume:
#
#     sbatch job_array.sh
#     tuner show array-output
#
#SBATCH --job-name=tuner
#SBATCH --array=0-7
#SBATCH --time=04:00:00
#SBATCH --requeue

# Each task has a seed of its own, and starts no trial in its last half hour.
# Put your training command in place of awk's.
exec tuner optimize --out array-output --storage array-output/study.journal \
    --trials "${TRIALS:-200}" --seed "$SLURM_ARRAY_TASK_ID" --timeout 12600 \
    --param width=1:8:int --param rate=1e-4:1:log \
    -- awk -v 'width={width}' -v 'rate={rate}' 'BEGIN { print (width - 3)^2 + log(rate / 0.01)^2 }'
