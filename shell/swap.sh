# Puts the data files that lie beside this script in the place of the instance named above.
#
#   swap.sh          swaps
#   swap.sh --undo   puts the original back, and returns the other files to this folder
#
# The instance's directories stay where they are, with every file in them that is not data. In each of them,
# $folder/before keeps the original files, and $folder/new those on their way in or out. Within a directory files are
# only renamed. Between this folder and the instance they are copied, and none is removed before its copy is on disk
# and has been compared.
#
# $snap_dir/$folder/state names the step in hand. Each step can be done again, so after a kill just run this again.
#
#   (none) > original-out > result-in > swapped > result-out > original-in > returning > (none)
#
# From original-out to result-in, and from result-out to original-in, a guard file keeps servers from starting.
#
# `set -e` is off inside a condition, a pipeline and the left side of && or ||, so nothing is changed from there.
# The names of data files are digits, dots and slashes, so lists of them are split at blanks.
#
# shellcheck shell=sh disable=SC2154
set -eu
export LC_ALL=C

say() { printf '%s\n' "$*"; }
refuse() {
    trap - EXIT
    printf 'swap.sh: %s\n' "$*" >&2
    exit 1
}

case "$*" in
    '') undo=no ;;
    --undo) undo=yes ;;
    *) printf 'usage: swap.sh [--undo]\n' >&2; exit 2 ;;
esac
trap 'refuse "a step has failed, as it does on a full disk, and no file is lost. Put that right, then run this again."' EXIT
result=$(dirname -- "$0")
result=$(CDPATH='' cd -- "$result" && pwd -P)
user=$(id -u)
work=$snap_dir/$folder
number='[0-9][0-9][0-9][0-9][0-9][0-9][0-9][0-9][0-9][0-9]'
number=$number$number

# --- Lists of files ---------------------------------------------------------------------------------------------------

# Calls a function with each of the instance's directories, the kind of files that belong there, and other arguments.
each_place() {
    action=$1
    shift
    "$action" "$snap_dir" snapshots "$@"
    "$action" "$wal_dir" logs "$@"
    "$action" "$vinyl_dir" vinyl "$@"
}

# The data files of one kind in a directory, from that directory.
files_in() (
    [ -d "$1" ] || exit 0
    cd -- "$1" || exit 1
    # shellcheck disable=SC2086
    case $2 in
        snapshots) set -- [0-9]*.snap $number.snap?* $number.sortdata* ;;
        logs) set -- [0-9]*.xlog $number.xlog.inprogress $number.xlog.gz $number.xlog.zst ;;
        vinyl) set -- [0-9]*.vylog $number.vylog?* [0-9]*/[0-9]*/$number.run* [0-9]*/[0-9]*/$number.index* ;;
    esac
    for name; do
        # A server takes 1.xlog for one of its files too, but not 1-old.xlog.
        case ${name%%.*} in *[!0-9/]*) continue ;; esac
        case $name in *[!0-9a-zA-Z./_-]*) continue ;; esac
        if [ -f "$name" ] && [ "$name" != "$guard" ]; then say "$name"; fi
    done
)

sha256() { if command -v sha256sum >/dev/null; then sha256sum; else shasum -a 256; fi; }

# A line for each file that a server reads in $1/$3. $4 is `size`, `end` for a digest of its end too, or `whole`.
describe() {
    for name in $(files_in "$1/$3" "$2"); do
        case $name in *.snap | *.xlog | *.vylog | *.run | *.index) ;; *) continue ;; esac
        size=$(wc -c <"$1/$3/$name") || exit 1
        case $4:$name in
            size:* | end:*/*) digest= ;;
            end:*) digest=$(tail -c "$digested_bytes" "$1/$3/$name" | sha256) || exit 1 ;;
            whole:*) digest=$(sha256 <"$1/$3/$name") || exit 1 ;;
        esac
        say "$name $((size))${digest:+ }${digest%% *}"
    done
}

describe_result() { describe "$result" "$2" . "$3"; }

# Sets $lines to the sorted lines of `each_place "$@"`.
collect() {
    lines=$(each_place "$@") || exit 1
    lines=$(say "$lines" | sort)
}

# The same for the folder $1 and the instance's own files together.
collect_with_instance() {
    lines=$(each_place describe . "$2" && each_place describe "$1" "$2")
    lines=$(say "$lines" | sort)
}

# Sets $odd to the names of the files in $lines that the list $1 does not have just so.
find_odd() {
    odd=
    while read -r name rest; do
        case "$newline$1$newline" in
            *"$newline$name $rest$newline"* | *"$newline$name $rest "*) ;;
            *) odd="$odd${name:+ }$name" ;;
        esac
    done <<END
$lines
END
}
newline='
'

# --- Moving and copying -----------------------------------------------------------------------------------------------

# Gives a file or a folder the input's owner, and the mode $2.
settle() {
    if [ "$user" = 0 ]; then chown -- "$owner" "$1"; else chgrp -- "${owner#*:}" "$1" 2>/dev/null || true; fi
    chmod -- "$2" "$1"
}

make_folder() {
    if [ ! -d "${1%/*}" ]; then make_folder "${1%/*}"; fi
    if [ ! -d "$1" ]; then mkdir -- "$1"; fi
}

# The folders of a file $2 that goes below $1. Each is settled again, in case a kill came just after it was made.
make_folders_for() {
    target=$1/$2
    make_folder "${target%/*}"
    case $1 in */"$folder"/*) settle "${1%/*}" "$folder_mode"; settle "$1" "$folder_mode" ;; esac
    case $2 in */*) settle "$1/${2%%/*}" "$folder_mode"; settle "$1/${2%/*}" "$folder_mode" ;; esac
}

write_file() {
    say "$2" >"$1.new"
    settle "$1.new" "$file_mode"
    sync -- "$1.new"
    mv -f -- "$1.new" "$1"
}

# Within one file system a link stands in for a copy, unless the file is another user's and would stay so.
# shellcheck disable=SC3013,SC3067
copy_file() {
    if [ "$1" -ef "$2" ]; then return; fi
    if { [ "$user" = 0 ] || [ -O "$1" ]; } && ln -- "$1" "$2" 2>/dev/null; then return; fi
    unfinished=${2%/*}/unfinished-copy
    rm -f -- "$unfinished"
    if ! { cp -- "$1" "$unfinished" && sync -- "$unfinished" && cmp -s -- "$1" "$unfinished"; }; then
        rm -f -- "$unfinished"
        return 1
    fi
    mv -f -- "$unfinished" "$2"
}

copy_files() {
    for name in $(files_in "$1" "$3"); do
        make_folders_for "$2" "$name"
        if [ ! -e "$2/$name" ]; then copy_file "$1/$name" "$2/$name"; fi
        settle "$2/$name" "$file_mode"
    done
}

remove_empty_run_folders() {
    for empty in "$1"/[0-9]*/[0-9]* "$1"/[0-9]*; do rmdir -- "$empty" 2>/dev/null || true; done
}

move_files() {
    for name in $(files_in "$1" "$3"); do
        make_folders_for "$2" "$name"
        [ ! -e "$2/$name" ] || refuse "$1/$name would overwrite $2/$name. Move away the one that does not belong."
        mv -- "$1/$name" "$2/$name"
    done
    if [ "$3" = vinyl ]; then remove_empty_run_folders "$1"; fi
}

# Removes the files of $1 that $2 has too, byte for byte, and stops at any other.
# shellcheck disable=SC3013
remove_copied() {
    for name in $(files_in "$1" "$3"); do
        [ "$1/$name" -ef "$2/$name" ] || cmp -s -- "$1/$name" "$2/$name" ||
            refuse "$1/$name is kept, since $2 does not have the same file. Compare them, then run this again."
        rm -f -- "$1/$name"
    done
    remove_empty_run_folders "$1"
}

# Sets $free, in KiB, and $disk for a directory.
look_at_disk() {
    listing=$(df -Pk -- "$1")
    read -r _ _ _ free _ disk <<END
${listing##*"$newline"}
END
}

# The files of one kind in $1 are going to be copied to $2. $needed adds up what each copy to that disk takes.
require_room() {
    look_at_disk "$1"
    source_disk=$disk
    look_at_disk "$2"
    if [ "$disk" != "${needed_on-}" ]; then needed=0 needed_on=$disk; fi
    for name in $(files_in "$1" "$3"); do
        # shellcheck disable=SC3067
        if [ "$disk" = "$source_disk" ] && { [ "$user" = 0 ] || [ -O "$1/$name" ]; }; then continue; fi
        size=$(wc -c <"$1/$name")
        needed=$((needed + size / 1024 + 4))
    done
    [ "$needed" -le "$free" ] || refuse "$2 has $free KiB free, and at least $needed are needed. Nothing was changed."
}

name_place() { say "  $1"; }
room_to_stage() { require_room "$result" "$1" "$2"; }
stage_result() { copy_files "$result" "$1/$folder/new" "$2"; }
clear_staged() { rm -rf -- "${1:?}/$folder/new"; }
take_original_out() { move_files "$1" "$1/$folder/before" "$2"; }
put_result_in() { move_files "$1/$folder/new" "$1" "$2"; }
empty_result() { remove_copied "$result" "$1" "$2"; }
room_to_return() { require_room "$1" "$result" "$2"; }
take_result_out() { move_files "$1" "$1/$folder/new" "$2"; }
put_original_in() { move_files "$1/$folder/before" "$1" "$2"; }
return_result() { copy_files "$1/$folder/new" "$result" "$2"; }
remove_returned() { remove_copied "$1/$folder/new" "$result" "$2"; }
remove_work_folder() { rmdir -- "$1/$folder/new" "$1/$folder/before" "$1/$folder" 2>/dev/null || true; }

# --- The state, and what keeps servers out ----------------------------------------------------------------------------

make_work_folder() {
    make_folder "$work"
    settle "$work" "$folder_mode"
}

# What was done is on disk before the state says so.
enter() {
    sync
    write_file "$work/state" "$1"
    sync
    state=$1
}

raise_guard() {
    write_file "$work/guard" "This is no snapshot. A swap is unfinished; run $result/swap.sh again."
    mv -f -- "$work/guard" "$snap_dir/$guard"
    sync
}

lower_guard() {
    sync
    rm -f -- "$snap_dir/$guard"
}

# A running server holds this lock on its log directory. While the script holds it, none can start.
lock_out_servers() {
    flock -n "$1" ||
        refuse "a server is running on $2, or another swap is. Stop it first; nothing was changed by this run."
}

# Logs that were never found are in a directory that their server has locked, and each starts with the uuid.
refuse_server_elsewhere() {
    # A copy of the instance may run beside it. Only the operator can tell that from a server whose logs were moved.
    [ "$is_wal_dir_named" = no ] || return 0
    [ -r /proc/locks ] || return 0
    while read -r _ kind _ _ pid _; do
        [ "$kind" = FLOCK ] || continue
        for held in "/proc/$pid"/fd/*; do
            # A directory with snapshots of its own is a copy of the instance.
            if [ ! -d "$held" ] || [ -n "$(files_in "$held" snapshots 2>/dev/null)" ]; then continue; fi
            for name in $(files_in "$held" logs 2>/dev/null); do
                case $(head -n 5 -- "$held/$name" 2>/dev/null | tr -d '\000') in *": $uuid"*)
                    refuse "a server is running on this instance, as process $pid, with its logs in $(readlink "$held")." \
                        "Nothing was changed. Stop it, and give spacecheck that directory as --wal-dir." \
                        "If that server is only a copy, give it $wal_dir." ;;
                esac
            done
        done
    done </proc/locks
}

# With force_recovery a server passes over the guard. $1 lists the files that may be in the instance, by $2.
refuse_strangers() {
    collect describe . "$2"
    find_odd "$1"
    [ -z "$odd" ] || refuse "a server has started while the swap was unfinished, as force_recovery lets it, and has" \
        "written:$odd. Move these out of the instance's directories, then run this again."
}

# Sets $others to the folders of the other swaps that have been made here and not undone.
find_other_swaps() {
    others=
    for other in "$snap_dir/${folder%-*}"-*; do
        if [ -e "$other/state" ] && [ "$other" != "$work" ]; then others="$others ${other##*/}"; fi
    done
}

# --- The two ways -----------------------------------------------------------------------------------------------------

check_input() {
    [ ! -e "$snap_dir/$guard" ] || refuse "another swap is unfinished in $snap_dir; $guard there names its script."
    collect describe . end
    [ "$lines" = "$input_then" ] ||
        refuse "the files in $snap_dir have changed since this copy was made, and a swap would lose the newer writes." \
            "Nothing was changed. With the server stopped, run spacecheck with --out again."
}

begin_swap() {
    [ -z "$refusal" ] || refuse "$refusal. Nothing was changed."
    [ -n "$(files_in "$result" snapshots)" ] || refuse "there is no snapshot in $result to put in place."
    check_input
    collect describe_result whole
    [ "$lines" = "$result_then" ] ||
        refuse "the files in $result are not as spacecheck wrote them: a server has run on them, or some are missing." \
            "Nothing was changed. Run spacecheck with --out again, and try its result only on a copy."
    each_place clear_staged
    each_place room_to_stage
    each_place stage_result
    make_work_folder
    find_other_swaps
    write_file "$work/earlier" "$others"
    enter original-out
}

# $lines must be all the original files.
check_originals() {
    [ "$lines" = "$input_then" ] ||
        refuse "the original files in $folder/before, inside each of the instance's directories, are gone or have" \
            "changed, so $1. This run has moved nothing."
}

swap() {
    case $state in
        result-out | original-in | returning) refuse 'an undo is unfinished; run this with --undo first.' ;;
        none) begin_swap ;;
        swapped)
            collect describe . end
            [ "$lines" != "$input_then" ] ||
                refuse "this swap was made before, and the original files have been put back by other means. Nothing was" \
                    "changed. To swap again, remove $work and run spacecheck with --out again." ;;
    esac
    if [ "$state" = original-out ]; then
        # A kill just before the guard went up would have let a server in.
        if [ -e "$snap_dir/$guard" ]; then refuse_strangers "$input_then" end; else check_input; fi
        raise_guard
        each_place take_original_out
        enter result-in
    fi
    if [ "$state" = result-in ]; then
        refuse_strangers "$result_then" size
        each_place put_result_in
        collect describe . size
        [ "$lines" = "$(say "$result_then" | cut -d ' ' -f 1,2)" ] || refuse "some files of the result are missing. Run this with --undo."
        enter swapped
    fi
    finish_swap
    trap - EXIT
    say "Swapped. The original files are kept in $folder/before, inside each of the instance's directories:"
    each_place name_place | sort -u
    say "Keep $result: \`swap.sh --undo\` there puts them back."
    say "Next: $next"
}

finish_swap() {
    if [ -e "$snap_dir/$guard" ]; then
        # The instance is whole by now, so what a server has written past the guard stays.
        collect describe . size
        find_odd "$result_then"
        if [ -z "$odd" ]; then each_place empty_result; fi
        lower_guard
    fi
    each_place clear_staged
    sync
}

begin_undo() {
    earlier=$(cat -- "$work/earlier")
    find_other_swaps
    for other in $others; do
        case "$earlier " in *" $other "*) continue ;; esac
        refuse "a later swap has been made here, whose originals are in $snap_dir/$other. Undo that one first."
    done
    collect describe "$folder/before" end
    check_originals 'the swap cannot be undone'
    if [ "$state" = result-in ]; then refuse_strangers "$result_then" size; fi
    if [ "$state" = swapped ]; then
        finish_swap
        collect describe_result size
        [ -z "$lines" ] || refuse "$result has data files of its own, where the swapped ones must go. Move them away."
        each_place room_to_return
    fi
    enter result-out
}

undo_swap() {
    case $state in
        none)
            [ -n "$(files_in "$result" snapshots)" ] ||
                refuse "$work is gone with the original files, so the swap cannot be undone. Nothing was changed."
            each_place clear_staged
            rm -f -- "$work"/*.new "$work/earlier"
            each_place remove_work_folder
            say 'Nothing is swapped, so there is nothing to undo.'
            return ;;
        original-out) enter original-in ;;
        result-in | swapped) begin_undo ;;
    esac
    if [ "$state" = result-out ]; then
        if [ ! -e "$snap_dir/$guard" ] || [ ! -e "$work/swapped" ]; then
            collect describe . size
            write_file "$work/swapped" "$lines"
        fi
        swapped=$(cat -- "$work/swapped")
        refuse_strangers "$swapped" size
        raise_guard
        each_place take_result_out
        enter original-in
    fi
    # With no guard, no original has been moved, and the instance may have run since.
    if [ "$state" = original-in ] && [ -e "$snap_dir/$guard" ]; then
        refuse_strangers "$input_then" end
        collect_with_instance "$folder/before" end
        check_originals 'the instance stays closed'
        each_place put_original_in
        lower_guard
    fi
    enter returning
    each_place return_result
    sync
    each_place remove_returned
    rm -f -- "$work/state" "$work"/*.new "$work/earlier" "$work/swapped" "$work/guard"
    each_place remove_work_folder
    sync
    trap - EXIT
    say "Undone. The original files are back. The swapped ones, with any writes made since, are in $result."
}

[ -n "$snap_dir" ] || refuse 'this copy was made from one snapshot file, so there is no instance to put it into.'
[ "$user" = 0 ] || [ "$user" = "${owner%:*}" ] ||
    refuse "the files must end up with their owner, user ${owner%:*}. Run this as that user or as root."
for place in "$snap_dir" "$wal_dir" "$vinyl_dir"; do
    [ -d "$place" ] || refuse "$place is not there. Run this on the machine where the copy was made."
    [ "$place" != "$result" ] || refuse "this folder has already been moved to $place by hand."
done
for place in "$snap_dir" "$wal_dir" "$vinyl_dir" "$result" "$work"; do
    [ -w "$place" ] || [ ! -e "$place" ] || refuse "$place cannot be written to. Run this as root."
done
command -v flock >/dev/null || refuse 'flock (from util-linux) is needed to make sure that no server is running.'
exec 7<"$wal_dir" 8<"$snap_dir" 9<"$result"
lock_out_servers 7 "$wal_dir"
if [ "$snap_dir" != "$wal_dir" ]; then lock_out_servers 8 "$snap_dir"; fi
lock_out_servers 9 "$result"
refuse_server_elsewhere

state=none
if [ -e "$work/state" ]; then state=$(cat -- "$work/state"); fi
if [ "$undo" = yes ]; then undo_swap; else swap; fi
trap - EXIT
