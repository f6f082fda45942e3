#!/bin/bash
#SBATCH --ntasks=16 --cpus-per-task=1 --mem-per-cpu=2G
# Reproduces the paper on a Dask cluster in one allocation: sbatch examples/slurm.sh
export http="--no-dashboard --dashboard-address 127.0.0.1:0"
note=$(mktemp -d)/scheduler.json
dask scheduler --host "$(hostname)" --port 0 --scheduler-file "$note" $http &
scheduler=$!
read_address='import json, sys; print(json.load(open(sys.argv[1]))["address"])'
until address=$(python -c "$read_address" "$note" 2>/dev/null); do
  kill -0 $scheduler || exit 1   # waits for as long as the scheduler is starting
  sleep 1
done
srun bash -c 'dask worker "$0" --host "$(hostname)" --nthreads 1 $http' "$address" &
python evaluate.py --paper --out paper --scheduler "$address"
