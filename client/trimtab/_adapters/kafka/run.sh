#!/bin/sh
# Runs the waves in this folder, in order, and then elects the preferred leaders. It stops and fails
# if a wave is cancelled or ends wrong. Run it again to go on from where it stopped.
set -eu
export LC_ALL=C

usage() {
    cat <<END
Usage: $0 [--bootstrap-server HOST:PORT] [--throttle BYTES_PER_SECOND]
       [--command-config FILE] [--rollback]

The server may also be given as BOOTSTRAP. A throttle may end in K, M or G, and 0 is none.
Kafka's tools must be on the PATH.
END
}

fail() {
    echo "error: $*" >&2
    exit 1
}

server=${BOOTSTRAP:-} config="" rollback="" throttle=@THROTTLE@ is_throttle_given=""
while [ $# -gt 0 ]; do
    case $1 in
    --bootstrap-server) server=${2:?needs HOST:PORT} && shift ;;
    --command-config) config=${2:?needs a file} && shift ;;
    --throttle) throttle=${2:?needs a rate} && is_throttle_given=yes && shift ;;
    --rollback) rollback=yes ;;
    -h | --help) usage && exit ;;
    *) usage >&2 && exit 2 ;;
    esac
    shift
done
[ -n "$server" ] || fail "give --bootstrap-server, or set BOOTSTRAP"
case $throttle in
*[KMG]b* | *[KMG]ib* | *bps* | *bit*) fail "--throttle takes bytes a second, as in 50M, and $throttle is in bits: divide it by 8" ;;
esac
throttle=$(echo "$throttle" | awk 'toupper($0) ~ /^[0-9]+(\.[0-9]+)?([KMG]I?)?B?(\/S)?$/ {
    unit = toupper($0); sub(/^[0-9.]+/, "", unit); unit = substr(unit, 1, 1)
    printf "%.0f", $0 * (unit == "" ? 1 : 1024 ^ index("KMG", unit)) }')
[ -n "$throttle" ] || fail "--throttle takes bytes a second, as in 50M"

plan=$(dirname "$0")
# What has been done: how many waves have finished, and which one is under way.
finished=$plan/state/finished started=$plan/state/started standing=$plan/state/standing-throttles
own_throttles=$plan/state/own-throttles submitted=$plan/state/submitted
mkdir -p "$plan/state"

kafka() {
    tool=$(command -v "kafka-$1.sh" || command -v "kafka-$1") || fail "kafka-$1.sh is not on the PATH"
    flag=--command-config
    [ "$1" != leader-election ] || flag=--admin.config
    shift
    "$tool" --bootstrap-server "$server" ${config:+"$flag"} ${config:+"$config"} "$@" </dev/null
}

reassign() {
    file=$1 && shift
    kafka reassign-partitions --reassignment-json-file "$file" "$@"
}

# Sets `verdict`: done, moving, or other. Leaves Kafka's words in `said`.
look() {
    said=$(reassign "$1" --verify --preserve-throttles) || fail "could not ask Kafka about $1: $said"
    if echo "$said" | grep -q "still in progress"; then
        verdict=moving
    elif [ "$(echo "$said" | grep -c "is complete")" -eq "$(grep -c '"partition"' "$1")" ]; then
        verdict=done
    else
        verdict=other
    fi
}

# From `said`, prints each partition that is neither finished nor on its brokers in the file $1.
strays() {
    echo "$said" | awk '
        function brokers(text,  list, n, i, k, swap) {
            n = split(text, list, /, */)
            for (i = 1; i <= n; i++) for (k = i + 1; k <= n; k++)
                if (list[k] + 0 < list[i] + 0) { swap = list[i]; list[i] = list[k]; list[k] = swap }
            for (i = 1; i <= n; i++) text = (i > 1 ? text "," : "") list[i]
            return text
        }
        FNR == NR {
            split($0, quoted, "\""); split($0, listed, /[][]/); number = quoted[7]
            gsub(/[^0-9]/, "", number); before[quoted[4] "-" number] = brokers(listed[2]); next
        }
        /no active reassignment of partition/ {
            name = $0; sub(/.* of partition /, "", name); sub(/, but.*/, "", name)
            now = $0; sub(/.*replica set is */, "", now); sub(/ *rather than.*/, "", now)
            if (brokers(now) != before[name]) print name " is on " (now == "" ? "no broker" : now)
        }' "$1" -
}

# Kafka's tool sets and clears throttles wholesale, so those that stand are noted and put back.
note_standing_throttles() {
    [ ! -e "$standing" ] || return 0
    for kind in brokers topics; do
        kafka configs --describe --entity-type $kind || fail "could not read the throttles that stand"
    done >"$standing.said"
    awk '/^[A-Z].* configs for / { kind = /^Dynamic/ ? $4 "s" : ""; name = $5 }
        kind && $1 ~ /^((leader|follower)\.replication\.throttled\.|replica\.alter\.log\.dirs\.io)/ {
            split($1, pair, "="); entity = kind " " name
            if (pair[2] != "") all[entity] = (all[entity] ? all[entity] "," : "") pair[1] "=[" pair[2] "]"
        }
        END { for (entity in all) print entity, all[entity] }' "$standing.said" >"$standing.new"
    ! grep -q '=\[null\]' "$standing.new" ||
        fail "Kafka hides the value of a standing throttle, so it could not be put back: give --throttle 0"
    mv "$standing.new" "$standing"
}

alter() { kafka configs --alter --entity-type "$1" --entity-name "$2" "$3" "$4" >/dev/null; }

# Sets the throttles in the list $1 one by one, and keeps a record of them.
set_own_throttles() {
    sed "s/=RATE/=$throttle/g" "$1" | while read -r kind name keys configs; do
        echo "$kind $name $keys $configs" >>"$own_throttles"
        alter "$kind" "$name" --add-config "$configs" || fail "could not throttle $name"
    done
}

clear_own_throttles() {
    sort -u -k 1,2 "$own_throttles" | while read -r kind name keys configs; do
        # Some versions refuse to delete what is not set.
        alter "$kind" "$name" --delete-config "$keys" 2>/dev/null ||
            { alter "$kind" "$name" --add-config "$configs" && alter "$kind" "$name" --delete-config "$keys"; } ||
            fail "could not clear the throttle on $name: run this again"
    done
}

# Takes off the throttles of the wave in the file $1.
put_throttles_back() {
    [ -e "$standing" ] || return 0
    if [ -e "$own_throttles" ]; then
        clear_own_throttles
    else
        cleared=$(reassign "$1" --verify) || fail "could not clear the throttle: run this again"
        # Beside any other reassignment the tool clears nothing, and succeeds all the same.
        echo "$cleared" | grep -q "Clearing broker-level throttles\|Throttle was removed" ||
            fail "the throttles of $(basename "$1") remain, since another reassignment is running and may need them. Run this again once that has ended, to clear them and go on"
    fi
    while read -r kind name configs; do
        if [ "$kind" = brokers ] || grep -qF "\"topic\": \"$name\"," "$1"; then
            alter "$kind" "$name" --add-config "$configs" ||
                fail "could not put back $configs on $name: run this again"
        fi
    done <"$standing"
    rm -f "$standing" "$standing.said" "$own_throttles"
}

# For the wave in the file $1, or its way back, whichever an earlier run started.
change_throttle() {
    list=$plan/$(cat "$submitted" 2>/dev/null || basename "$1" .json).throttles
    [ -e "$list" ] || return 0
    if [ "$throttle" -eq 0 ]; then
        [ -n "$is_throttle_given" ] && [ -e "$standing" ] || return 0
        echo "  Taking the throttle off this wave, which is under way."
        sed "s/=RATE/=1/g" "$list" >>"$own_throttles"
        put_throttles_back "$1"
    elif [ -e "$standing" ]; then
        echo "  Applying this throttle to the wave, which is under way."
        grep '^brokers ' "$list" | sed "s/=RATE/=$throttle/g" | while read -r kind name _ configs; do
            alter "$kind" "$name" --add-config "$configs" || fail "could not throttle $name"
        done
    else
        echo "  Throttling this wave, which is under way."
        note_standing_throttles
        set_own_throttles "$list"
    fi
}

check_none_is_running() {
    running=$(kafka reassign-partitions --list) || fail "could not ask Kafka what is being reassigned"
    ! echo "$running" | grep -q "replicas:" ||
        fail "another reassignment is running, so Kafka would refuse $(basename "$1"). Run this again once that has ended"
}

# A broker deletes a dropped copy only after a delay, and shows no sign of it meanwhile.
wait_for_room() {
    delay=$(kafka configs --describe --all --entity-type brokers | awk -F '[= ]+' '
        $2 == "log.segment.delete.delay.ms" && $3 + 0 > most { most = $3 + 0; found = 1 }
        END { print int((found ? most : 60000) / 1000 * 1.1) + 5 }')
    echo "  Waiting $delay s for the brokers to free the room that this wave needs."
    sleep "$delay"
}

wait_for() {
    look "$1"
    while [ $verdict = moving ]; do
        sleep "${POLL_SECONDS:-5}"
        look "$1"
    done
}

# Its file, the file of how things were before it, and its line of the list of waves.
run_wave() {
    echo "$(basename "$1" .json): $(echo "$3" | awk -v rate="$throttle" '{
        size = $2; for (k = 1; size >= 1024 && k < 6; k++) size /= 1024
        split("bytes KiB MiB GiB TiB PiB", units, " "); printf "%.4g %s to copy", size, units[k]
        if (rate > 0 && $3 > 0) { s = int($3 / rate + 0.5)
            printf ", in %d:%02d:%02d or more at this throttle", s / 3600, s / 60 % 60, s % 60 } }')"
    look "$1"
    if [ $verdict = moving ]; then
        change_throttle "$1"
        wait_for "$1"
    fi
    if [ $verdict != done ]; then
        put_throttles_back "$1"
        lost=$(strays "$2")
        [ -z "$lost" ] || fail "the cluster has changed since the plan was made, so plan again: $lost"
        [ "${3##* }" = no ] || wait_for_room
        check_none_is_running "$1"
        limit=""
        if [ "$throttle" -gt 0 ] && [ "$(echo "$3" | cut -d ' ' -f 2)" -gt 0 ]; then
            note_standing_throttles
            # Kafka's tool times out as it throttles a dead broker.
            if [ "$(echo "$3" | cut -d ' ' -f 4)" = dead ]; then
                echo "  Throttling the live brokers one by one, since one of this wave is dead."
                set_own_throttles "${1%.json}.throttles"
            else
                limit="--throttle $throttle"
            fi
        fi
        basename "$1" .json >"$submitted"
        # shellcheck disable=SC2086
        if ! said=$(reassign "$1" --execute $limit 2>&1); then
            echo "$said" >&2
            put_throttles_back "$1"
            fail "Kafka refused $(basename "$1")"
        fi
        wait_for "$1"
        # The broker that was asked may not have heard yet.
        [ $verdict = done ] || { sleep 2 && wait_for "$1"; }
    fi
    put_throttles_back "$1"
    [ $verdict = done ] || fail "$(basename "$1") was cancelled or ended wrong. Run this again to repeat it.
$(echo "$said" | grep "no active reassignment" | head -n 5)"
}

# Each line: a file, its bytes, those of its busiest broker, whether one of its brokers is dead, and
# whether it must wait for room.
line_of() { grep "^$1-0*$2\.json " "$plan/waves.txt"; }
file_of() { echo "$plan/$(line_of "$1" "$2" | cut -d ' ' -f 1)"; }

count=@COUNT@ last=$(cat "$finished" 2>/dev/null || echo 0)
if [ -z "$rollback" ]; then
    while [ "$last" -lt "$count" ]; do
        next=$((last + 1))
        echo $next >"$started"
        run_wave "$(file_of wave $next)" "$(file_of rollback $((count - last)))" "$(line_of wave $next)"
        last=$next && echo $last >"$finished" && rm "$started"
    done
else
    last=$(cat "$started" 2>/dev/null || echo "$last")
    while [ "$last" -gt 0 ]; do
        back=$((count - last + 1))
        echo "$last" >"$started" && echo $((last - 1)) >"$finished"
        look "$(file_of wave "$last")"
        [ $verdict != moving ] || change_throttle "$(file_of wave "$last")"
        wait_for "$(file_of wave "$last")"
        put_throttles_back "$(file_of wave "$last")"
        run_wave "$(file_of rollback $back)" "$(file_of wave "$last")" "$(line_of rollback $back)"
        last=$((last - 1)) && rm "$started"
    done
fi
if [ -e "$plan/elections.json" ]; then
    echo "Electing the preferred leaders."
    for elections in "$plan"/elections*.json; do
        kafka leader-election --election-type preferred --path-to-json-file "$elections" >/dev/null ||
            fail "the waves are done, but not every preferred leader could be elected: run this again"
    done
fi
echo "Done."
