# Puts the data files that lie beside this script in the place of the instance named above.
#
#   swap.sh          swaps
#   swap.sh --undo   puts the original back, and returns the other files to this folder
#
# The instance's directories stay where they are, with every file in them that is not data. In each of them,
# $folder/before keeps the original files. Nothing is ever deleted before its copy is on disk.
#
# $snap_dir/$folder/state names the step in hand. Each step can be done again, so after a kill just run this again.
#
#   (none) > original-out > result-in > swapped > result-out > original-in > returning > (none)
#
# From original-out to result-in, and from result-out to original-in, a guard file keeps servers from starting.
#
# shellcheck shell=sh disable=SC2154
set -eu
export LC_ALL=C

say() { printf '%s\n' "$*"; }
refuse() { printf 'swap.sh: %s\n' "$*" >&2; exit 1; }

case "$*" in
    '') undo=no ;;
    --undo) undo=yes ;;
    *) printf 'usage: swap.sh [--undo]\n' >&2; exit 2 ;;
esac
result=$(CDPATH='' cd -- "$(dirname -- "$0")" && pwd -P)
number='[0-9][0-9][0-9][0-9][0-9][0-9][0-9][0-9][0-9][0-9]'
number=$number$number

# Calls a function with each of the instance's directories, and the kind of files that belong there.
each_place() {
    "$1" "$snap_dir" snapshots
    "$1" "$wal_dir" logs
    "$1" "$vinyl_dir" vinyl
}

# The data files of one kind in a directory, one a line, from that directory.
files_in() (
    [ -d "$1" ] || exit 0
    cd -- "$1"
    # shellcheck disable=SC2086
    case $2 in
        snapshots) set -- [0-9]*.snap $number.snap?* $number.sortdata* ;;
        logs) set -- [0-9]*.xlog $number.xlog.inprogress ;;
        vinyl) set -- [0-9]*.vylog $number.vylog?* [0-9]*/[0-9]*/$number.run* [0-9]*/[0-9]*/$number.index* ;;
    esac
    for name; do
        # A server takes 1.xlog for one of its files too, but not 1-old.xlog.
        case ${name%%.*} in *[!0-9/]*) continue ;; esac
        if [ -f "$name" ] && [ "$name" != "$guard" ]; then say "$name"; fi
    done
)

sha256() { if command -v sha256sum >/dev/null; then sha256sum; else shasum -a 256; fi | cut -d ' ' -f 1; }

describe_input() {
    files_in "$1" "$2" | while read -r name; do
        case $name in
            */*.run | */*.index) say "$name $(($(wc -c <"$1/$name")))" ;;
            *.snap | *.xlog | *.vylog)
                say "$name $(($(wc -c <"$1/$name"))) $(tail -c "$digested_bytes" "$1/$name" | sha256)" ;;
        esac
    done
}

# Run as root, whatever is made here goes to the owner of the data, who must be able to use it.
give_to_owner() { if [ "$(id -u)" = 0 ]; then chown "$owner" "$1"; fi; }

make_folder() {
    [ -d "$1" ] || { make_folder "${1%/*}" && mkdir -m 750 -- "$1" && give_to_owner "$1"; }
}

# Within one file system a link stands in for a copy. An unfinished copy never has the file's own name.
copy_files() {
    files_in "$1" "$3" | while read -r name; do
        target=$2/$name
        make_folder "${target%/*}"
        rm -f -- "$target" "${target%/*}/unfinished-copy"
        ln -- "$1/$name" "$target" 2>/dev/null ||
            { cp -p -- "$1/$name" "${target%/*}/unfinished-copy" && mv -- "${target%/*}/unfinished-copy" "$target"; }
    done
}

remove_empty_run_folders() {
    for empty in "$1"/[0-9]*/[0-9]* "$1"/[0-9]*; do rmdir -- "$empty" 2>/dev/null || true; done
}

move_files() {
    files_in "$1" "$3" | while read -r name; do
        target=$2/$name
        make_folder "${target%/*}"
        mv -f -- "$1/$name" "$target"
    done
    if [ "$3" = vinyl ]; then remove_empty_run_folders "$1"; fi
}

remove_files() {
    files_in "$1" "$2" | while read -r name; do rm -f -- "$1/$name"; done
    remove_empty_run_folders "$1"
}

# What was done is on disk before the state says so.
enter() {
    sync
    make_folder "$snap_dir/$folder"
    say "$1" >"$snap_dir/$folder/state.new"
    mv -f -- "$snap_dir/$folder/state.new" "$snap_dir/$folder/state"
    sync
    state=$1
}

raise_guard() { say "This is no snapshot. A swap is unfinished; run $result/swap.sh again." >"$snap_dir/$guard"; }
lower_guard() { rm -f -- "$snap_dir/$guard"; }

# A running server holds this lock on its log directory. While the script holds it, none can start.
lock_out_servers() {
    flock -n "$1" ||
        refuse "a server is running on $2, or another swap is. Stop it first; nothing was changed by this run."
}

clear_staged() { rm -rf -- "${1:?}/$folder/new"; }
stage_result() { copy_files "$result" "$1/$folder/new" "$2"; }
take_original_out() { move_files "$1" "$1/$folder/before" "$2"; }
put_result_in() { move_files "$1/$folder/new" "$1" "$2"; }
empty_result() { remove_files "$result" "$2"; }
take_result_out() { move_files "$1" "$1/$folder/new" "$2"; }
put_original_in() { move_files "$1/$folder/before" "$1" "$2"; }
return_result() { copy_files "$1/$folder/new" "$result" "$2"; }
remove_work_folder() {
    clear_staged "$1"
    rmdir -- "$1/$folder/before" "$1/$folder" 2>/dev/null || true
}

check_before_swap() {
    [ ! -e "$snap_dir/$guard" ] || refuse "another swap is unfinished in $snap_dir; $guard there names its script."
    files_in "$result" snapshots | grep -q '[.]snap$' || refuse "there is no snapshot in $result to put in place."
    [ "$(each_place describe_input | sort)" = "$input_then" ] ||
        refuse "the files in $snap_dir have changed since this copy was made, and a swap would lose the newer writes." \
            "Nothing was changed. With the server stopped, run spacecheck with --out again."
}

swap() {
    case $state in
        result-out | original-in | returning) refuse 'an undo is unfinished; run this with --undo first.' ;;
        none)
            check_before_swap
            each_place clear_staged
            each_place stage_result
            enter original-out ;;
    esac
    if [ "$state" = original-out ]; then
        # A kill just before the guard went up would have let a server in.
        if [ ! -e "$snap_dir/$guard" ]; then check_before_swap; fi
        raise_guard
        sync
        each_place take_original_out
        enter result-in
    fi
    if [ "$state" = result-in ]; then
        each_place put_result_in
        enter swapped
    fi
    lower_guard
    each_place empty_result
    each_place clear_staged
    sync
    say "Swapped. The original files are kept in $folder/before, inside each of the instance's directories."
    say "Keep $result: \`swap.sh --undo\` there puts them back."
}

undo_swap() {
    case $state in
        none)
            each_place remove_work_folder
            say 'Nothing is swapped, so there is nothing to undo.'
            return ;;
        original-out) enter original-in ;;
        result-in | swapped) enter result-out ;;
    esac
    if [ "$state" = result-out ]; then
        raise_guard
        sync
        each_place take_result_out
        enter original-in
    fi
    if [ "$state" = original-in ]; then
        each_place put_original_in
        enter returning
    fi
    lower_guard
    if [ -d "$snap_dir/$folder/new" ]; then
        each_place return_result
        sync
    fi
    rm -f -- "$snap_dir/$folder/state" "$snap_dir/$folder/state.new"
    each_place remove_work_folder
    sync
    say "Undone. The original files are back. The swapped ones, with any writes made since, are in $result."
}

[ -n "$snap_dir" ] || refuse 'this copy was made from one snapshot file, so there is no instance to put it into.'
for place in "$snap_dir" "$wal_dir" "$vinyl_dir"; do
    [ -d "$place" ] || refuse "$place is not there. Run this on the machine where the copy was made."
    [ -w "$place" ] || refuse "$place cannot be written to. Run this as its owner or as root."
    [ "$place" != "$result" ] || refuse "this folder has already been moved to $place by hand."
done
command -v flock >/dev/null || refuse 'flock (from util-linux) is needed to make sure that no server is running.'
exec 7<"$wal_dir" 8<"$snap_dir" 9<"$result"
lock_out_servers 7 "$wal_dir"
if [ "$snap_dir" != "$wal_dir" ]; then lock_out_servers 8 "$snap_dir"; fi
lock_out_servers 9 "$result"

state=$(cat -- "$snap_dir/$folder/state" 2>/dev/null) || state=none
if [ "$undo" = yes ]; then undo_swap; else swap; say "Next: $next"; fi
