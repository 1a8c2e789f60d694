#!/usr/bin/env bash
# The paper's studies at full size. Usage: run.sh PRICES OUT [STUDY...]
# PRICES is an hourly year with DA and ID columns. A run that was stopped continues where it left off.
set -euo pipefail
here=$(dirname "$0") prices=$1 out=$2
shift 2
read -ra launcher <<< "${LAUNCHER-mpiexec -n 2}"

run() {
    "${launcher[@]}" decomp "$1" "$here/$2.toml" --prices "$prices" --out "$out/$study" --resume "${@:3}"
}

studies=("$@")
((${#studies[@]})) || studies=(ihs ihs_later ihs_student_t bess table7 backtest)
for study in "${studies[@]}"; do
    case $study in
        ihs) run frontier ihs --points 8 ;;
        ihs_later) run frontier ihs --points 4 --observe-at 2200,4400 ;;
        ihs_student_t) run frontier ihs_student_t --points 4 ;;
        bess) run frontier bess --points 4 --observe-at 0,2200,4400 --gap 1e-3 ;;
        week) run rolling bess_rolling --days 7 --window-days 365 --wrap --gap 1e-3 --count "${WEEK_SCENARIOS:-35}" ;;
        table7)
            # A row for each CVaR limit on a window's cost, with its daily EVPI and VSS.
            for limit in ${WEEK_LIMITS:-none}; do
                study=table7_$limit run rolling bess_rolling --days 7 --window-days "${WEEK_WINDOW:-365}" --wrap \
                    --metrics --gap 1e-3 --count "${WEEK_SCENARIOS:-35}" "--cvar-limit=$limit"
            done
            ;;
        backtest)
            run rolling bess_rolling --days 90 --window-days 3 --actual "$prices" --forecast-days 14 --cvar-limit 0
            ;;
        *) echo "run.sh: no study named $study" >&2; exit 2 ;;
    esac
done
