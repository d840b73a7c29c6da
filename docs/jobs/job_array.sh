#!/usr/bin/env bash
# Summarize one year in each task of a SLURM job array, then merge. No dask cluster is needed.
# Usage: job_array.sh 'hindcast_{year}*.nc' observed.nc maps.nc 1991 2020
set -euo pipefail
sums=$(mktemp -d "$3.sums.XXXXXX")  # of this run alone, so that no earlier year is merged

# Compile once, on a compute node, and not in every task.
compiled=$(sbatch --parsable --mem 2G --time 10 --wrap "xbride compile")

# Tasks count from 0, as SLURM by default refuses an index above 1000.
array=$(sbatch --parsable --array "0-$(($5 - $4))" --cpus-per-task "${CPUS:-4}" --mem-per-cpu 2G --time 60 \
  --dependency "afterok:${compiled%%;*}" --export ALL,FORECASTS="$1",OBSERVED="$2",FIRST="$4",SUMS="$sums" <<'JOB'
#!/usr/bin/env bash
year=$((FIRST + SLURM_ARRAY_TASK_ID))
xbride summarize "${FORECASTS//\{year\}/$year}" "$OBSERVED" --start "$year" --end "$year" \
  --threshold 289 -o "$SUMS/$year.nc" --overwrite
JOB
)
sbatch --dependency "afterok:${array%%;*}" --mem 4G --wrap "xbride merge '$sums/*.nc' --decompose -o '$3'"
